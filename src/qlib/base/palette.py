"""One colour a method, the same everywhere (Okabe and Ito's colour-blind-safe set)."""

BLUE, SKY, GREEN, ORANGE = "#0072B2", "#56B4E9", "#009E73", "#E69F00"
RED, PINK, BLACK, GREY = "#D55E00", "#CC79A7", "#222222", "#B0B0B0"
CYCLE = (BLUE, RED, GREEN, ORANGE, PINK, SKY, BLACK)

METHOD_COLOURS = {
    "s_decay": BLUE,
    "lg_decay": GREEN,
    "lg_two_station": BLACK,
    "coda_spectral": RED,
    "coda_envelope": ORANGE,
    "coda_norm_p": PINK,
    "coda_norm_s": SKY,
    "coda_factorisation": RED,
    "ssr": BLUE,
    "git": GREEN,
    "hvsr": PINK,
    "residual": GREEN,
}
