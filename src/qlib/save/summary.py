"""What a run found and how, in words: the table of answers and a paragraph for a paper."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from qlib.base.display import brief, with_interval
from qlib.base.methods import METHODS, REFERENCES
from qlib.base.rejections import Kind, rejected_for, usable
from qlib.base.words import counted
from qlib.estimate.maps.result import MapResult
from qlib.estimate.q.result import QResult
from qlib.estimate.result import Result
from qlib.read.dataset import Dataset

_MIDDLE_HZ = 3.0
_SETTINGS = {
    "vs_km_s": "an S velocity of {:g} km/s",
    "vp_km_s": "a P velocity of {:g} km/s",
    "spreading_exponent": "spreading of direct waves as distance to the power −{:g}",
    "crossover_km": "cylindrical spreading of S beyond {:g} km",
    "lg_spreading_exponent": "spreading of Lg to the power −{:g}",
    "min_snr": "a least ratio of signal to noise of {:g} in amplitude",
    "max_distance_km": "distances up to {:g} km",
    "coda_start_s": "codas that start at a lapse time of {:g} s",
    "coda_length_s": "at most {:g} s of coda",
    "coda_spreading_exponent": "spreading of coda amplitude as lapse time to the power −{:g}",
    "moho_km": "a crust {:g} km thick",
    "upper_crust_km": "an upper crust {:g} km thick",
    "density_kg_m3": "a density of {:g} kg/m³",
    "mean_free_path_km": "a mean free path of {:g} km",
    "reference": "{} as the reference",
}
_UNSET = (0, "", 2000.0)
_MAPS = (
    "Attenuation was mapped on bilinear nodes under an exponential prior. A map was accepted only "
    "if it predicted clusters of events that were left out, by over twice the error of that gain."
)
_INTERVALS = (
    "All records were fitted together in 1/Q, and the 95% intervals come from a jackknife over "
    "events and stations. They do not cover an error in the model."
)


def _answer(result: Result) -> dict[str, Any]:
    row = {"method": result.title, "advised": result.estimator == "recommended"}
    row |= dict.fromkeys(("answer", "q0", "n", "band", "q", "caution", "detail", "skipped"), "")
    if result.skipped:
        return row | {"skipped": result.skipped}
    if not isinstance(result, QResult):
        return row | {"answer": result.headline()}
    table = result.table
    law = result.power_law
    off = np.abs(np.log(table.frequency_hz / _MIDDLE_HZ))
    middle = brief(table).loc[off.idxmin()]
    q = with_interval(middle.q, middle.q_low, middle.q_high) or middle.status
    row |= {"q": f"{q} at {middle.frequency_hz} Hz", "caution": result.findings()}
    cautioned = table.caution != ""
    if cautioned.any():
        doubted = table.loc[off[cautioned].idxmin()]
        row["detail"] = f"At {doubted.frequency_hz:g} Hz. {doubted.caution}"
    if not law:
        return row | {"answer": result.law()}
    if law.q0_high > 100 * law.q0_low:
        return row | {"answer": "the power law is too uncertain to quote"}
    row["q0"] = with_interval(*(f"{q0:.0f}" for q0 in (law.q0, law.q0_low, law.q0_high)))
    row["n"] = with_interval(*(f"{n:.2f}" for n in (law.n, law.n_low, law.n_high)))
    row = {
        key: text.replace(" (nan–nan)", "") if isinstance(text, str) else text
        for key, text in row.items()
    }
    return row | {"band": f"{law.f_min_hz:g}–{law.f_max_hz:g} Hz"}


def answers(results: Sequence[Result]) -> list[dict[str, Any]]:
    """A row a method and kind of result, for its first reference; the advised ones come first."""
    rows: dict[Any, dict[str, Any]] = {}
    for result in sorted(results, key=lambda r: (bool(r.skipped), r.estimator != "recommended")):
        rows.setdefault((result.title, type(result)), _answer(result))
    return list(rows.values())


def methods_paragraph(
    dataset: Dataset, results: Sequence[Result], parameters: dict[str, Any]
) -> tuple[str, list[str]] | None:
    """What this run did, with its settings; and the references that it cites in full."""
    if not (ran := [result for result in results if not result.skipped]):
        return None
    ran = [result for result in ran if result.estimator == "recommended"] or ran
    records = dataset.records
    used = records.iloc[
        np.unique(np.concatenate([r.rows.record[usable(r.rows)].unique() for r in ran]))
    ]
    text = [
        f"We used {len(used)} of {counted(len(records), 'record')}, from "
        f"{counted(used.event.nunique(), 'event')} at {counted(used.station.nunique(), 'station')}"
    ]
    if used.distance_km.notna().any():
        text[0] += f", at {used.distance_km.min():.0f} to {used.distance_km.max():.0f} km"
    text[0] += "." if dataset.evidence == "recorded" else "; all are synthetic."
    if dataset.pairs:
        text.append(
            "Windows were left out where clipping, a gap, a spike or a second event was found."
        )
    rows = ran[0].rows
    if count := rows.record[rejected_for(rows, Kind.AUDIT)].nunique():
        text.append(
            f"A test of the metadata against the waveforms cost {counted(count, 'record')}."
        )
    if count := rows.record[rejected_for(rows, Kind.EXCLUDED)].nunique():
        text.append(f"We excluded {counted(count, 'record')} ourselves, wholly or in some band.")
    text += dict.fromkeys(METHODS[r.method].how for r in ran if r.method in METHODS)
    if any(isinstance(result, MapResult) for result in ran):
        text.append(_MAPS)
    if of_q := [result for result in ran if isinstance(result, QResult)]:
        bands_hz = sorted({f_hz for result in of_q for f_hz in result.table.frequency_hz})
        text.append(f"The bands were centred on {', '.join(f'{f:g}' for f in bands_hz)} Hz.")
        lapses = [
            (r.title, n) for r in of_q for n in r.notes if n.startswith(("Lapse", "The coda is"))
        ]
        text += [
            f"{title}: {note[0].lower()}{note[1:].split('. ')[0].rstrip('.')}."
            for title, note in lapses
        ]
        if of_q[0].estimator == "recommended":
            text.append(_INTERVALS)
    settings = {name: value for name, value in parameters.items() if value not in _UNSET}
    if settings.get("fit_spreading"):
        text.append("The spreading was fitted together with Q.")
        settings.pop("spreading_exponent", None)
    if phrases := [words.format(settings[k]) for k, words in _SETTINGS.items() if k in settings]:
        text.append(f"We took {'; '.join(phrases)}.")
    text.append(f"The work was done with qlib {version('qlib-seismic')}.")
    paragraph = " ".join(text)
    return paragraph, [full for short, full in REFERENCES.items() if short in paragraph]
