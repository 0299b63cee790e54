"""Qp and Qs by coda normalisation: the Baikal study (Predein and others, 2017).

    ln(A r^η / Ac) = station constant - π f r / (Q V)

`recipe` measures the direct wave A and the coda Ac, and `estimator` fits the line. `sectors` parts
the records by direction, `change` compares periods, and `program` stands for the study's program.
"""

from qlib.core.methods import PINK, SKY, Method

# The study's equations fix the lapse time, and its program moves it. A table that does not say
# which gets a name that is true of both.
CODA_WINDOWS = {
    "moving": "the program's moving window",
    "fixed": "the study's fixed lapse time",
    "": "the program's recipe",
}
_OF_S = Method(
    "Coda normalisation of S",
    SKY,
    "CodaNormS",
    "coda_norm",
    "one station with events at different distances",
    "baikal",
    rank=2,
    paper_titles=CODA_WINDOWS,
)
_OF_P = _OF_S._replace(title="Coda normalisation of P", colour=PINK, recipe="CodaNormP", wave="P")
METHODS = {"coda_norm_s": _OF_S, "coda_norm_p": _OF_P}
REFERENCES = {
    "Aki, 1980": "Aki (1980), Phys. Earth Planet. Inter. 21, 50–60.",
    "Predein and others, 2017": "Predein, Dobrynina, Tubanov and German (2017), CodaNorm, "
    "SoftwareX.",
}
