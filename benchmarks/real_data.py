"""What real records can refute: halves of the data, harmless choices, and prediction.

Usage: python benchmarks/real_data.py OUT [DATA SET ...]
Each number is on the scale in which its interval is even: 1/Q, a logarithm, or Mw.
Evidence: recorded.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import qlib
from qlib.core.rejections import reject
from qlib.core.statistics.regression import codes_of, solve_terms
from qlib.extras.layers.linear import LinearFit

FOLDS = 5
BANDS_HZ = (1.5, 3, 6, 12)
NARROWER = {"bands_hz": [[0.75 * f_hz, 1.25 * f_hz] for f_hz in BANDS_HZ]}
WIDER_BANDS_HZ = list(pairwise([0.5, 1, 2, 4, 7, 10, 14, 18, 22, 26, 30, 34]))


class Method(NamedTuple):
    """A recipe, harmless changes to it, and the results of its measurements by their titles."""

    recipe: Any
    choices: list[dict[str, Any]]
    results: Callable[[qlib.Measurements], dict[str, qlib.Result]]
    splits: int = 3


def _q(measured: qlib.Measurements) -> dict[str, qlib.Result]:
    result = qlib.estimate_q(measured)
    return {result.title: result}


def _with_and_without_loss(resolved: tuple[Any, ...]) -> dict[str, float]:
    """One band's misfit in events left out: of the medium, and of one without absorption."""
    _, fit, node, _ = resolved
    band, lossless = fit.band, fit.misfit.yy.argmin()
    misfits = {}
    for name, at, more in (("own", node, [-band.time_s]), ("simpler", lossless, [])):
        derivatives = np.stack([fit.model.by_node(band.km, at), *more], axis=-1)
        linear = LinearFit.of(band, fit.weights, fit.model.at(band.km, at), derivatives)
        misfits[name] = linear.left_out_misfits().sum()
    return misfits


def _envelopes(measured: qlib.Measurements) -> dict[str, qlib.Result]:
    medium = qlib.scattering(measured)
    sources, sites = qlib.sources_and_sites(medium)
    details = {"misfits": pd.DataFrame(map(_with_and_without_loss, medium.bands()))}
    parts = {f"{p.title}, uniform medium": replace(p, details=details) for p in medium.parts}
    return parts | {"Sites, uniform medium": sites, "Mw, uniform medium": sources}


def _layers(measured: qlib.Measurements) -> dict[str, qlib.Result]:
    layers = qlib.layers(measured)
    sources, sites = qlib.sources_and_sites(layers)
    each = {
        f"The {name}'s l and Qi": replace(layers, table=own)
        for name, own in layers.table.groupby("layer", sort=False)
    }
    return each | {"Sites, layers": sites, "Mw, layers": sources}


def _coda(measured: qlib.Measurements) -> dict[str, qlib.Result]:
    return {
        "Sites from coda spectra": qlib.site_ratio(measured),
        "H/V of the coda": qlib.hvsr(measured),
        "Mw from coda spectra": qlib.moments(measured),
    }


def _inversion(measured: qlib.Measurements) -> dict[str, qlib.Result]:
    return {"Sites by inversion of S": qlib.generalised_inversion(measured)}


def _kappa(measured: qlib.Measurements) -> dict[str, qlib.Result]:
    result = qlib.kappa(measured)
    return {result.title.replace("Kappa", "κ₀"): result}


def _motions(measured: qlib.Measurements) -> dict[str, qlib.Result]:
    return {"Median peaks, Mw 3.5 at 15–100 km": qlib.ground_motion(measured)}


Q_RECIPES = {recipe.method: recipe for recipe in qlib.q_recipes(bands_hz=BANDS_HZ)}
METHODS = [
    Method(Q_RECIPES["s_decay"], [NARROWER], _q),
    Method(Q_RECIPES["coda_norm_s"], [NARROWER, {"lapse_s": 60}], _q),
    Method(Q_RECIPES["coda_norm_p"], [NARROWER, {"lapse_s": 60}], _q),
    Method(Q_RECIPES["coda_spectral"], [NARROWER, {"length_s": 25}], _q),
    Method(Q_RECIPES["coda_envelope"], [NARROWER, {"length_s": 25}], _q),
    Method(qlib.Envelopes(), [{"bands_hz": [0.75, *BANDS_HZ]}, {"length_s": 90}], _envelopes),
    Method(
        qlib.Envelopes(length_s=90), [{"bands_hz": [0.75, *BANDS_HZ]}, {"length_s": 50}], _layers, 1
    ),
    Method(qlib.CodaFactorisation(), [{"required_band_hz": (0.7, 2.5)}], _coda),
    Method(qlib.SSpectrum(), [{"smoothing": 0.15}], _inversion),
    Method(qlib.KappaS(), [{"bands_hz": WIDER_BANDS_HZ}], _kappa),
    Method(qlib.KappaCoda(), [{"bands_hz": WIDER_BANDS_HZ}], _kappa),
    Method(qlib.Shaking(), [{"bands_hz": WIDER_BANDS_HZ}], _motions),
]


def numbers(result: qlib.Result) -> pd.DataFrame:
    """Each number's ``value``, and the ``half`` width of its interval."""
    table = result.table
    if result.skipped:
        return pd.DataFrame(columns=["value", "half"], dtype=float)
    if isinstance(result, qlib.QResult):
        table = table.set_index("frequency_hz")[["inverse_q", "inverse_q_low", "inverse_q_high"]]
    elif isinstance(result, qlib.KappaResult):
        table = table.set_index("station")[["kappa0_s", "kappa0_low", "kappa0_high"]]
    elif isinstance(result, qlib.MotionResult):
        table = np.log(result.curves([3.5], [15, 30, 60, 100])[["median", "low", "high"]])
    elif isinstance(result, qlib.Layers):
        names = {"l": "mean_free_path_(km|low|high)", "Qi": "q_intrinsic(_low|_high)?$"}
        table = table.set_index("frequency_hz")
        parts = {k: table.filter(regex=v).set_axis(range(3), axis=1) for k, v in names.items()}
        table = np.log(pd.concat(parts))
    elif isinstance(result, qlib.SiteResult):
        table = np.log(
            table.set_index(["station", "frequency_hz"])[["amplification", "low", "high"]]
        )
    else:
        table = result.by_event() if isinstance(result, qlib.MomentResult) else table
        table = table.set_index("event")[["mw", "mw_low", "mw_high"]]
    value, low, high = table.to_numpy(float).T
    return pd.DataFrame({"value": value, "half": (high - low) / 2}, table.index).dropna()


def halves(measured: qlib.Measurements, unit: str, seed: int) -> Iterator[qlib.Measurements]:
    """The measurements of a random half of the events or sites, and those of the other."""
    names = np.random.default_rng(seed).permutation(sorted(set(measured.used[unit])))
    for gone in (names[::2], names[1::2]):
        rows, *tables = (
            reject(table, table[unit].isin(gone), "other half")
            for table in (measured.rows, *measured.tables.values())
        )
        yield replace(measured, rows=rows, tables=dict(zip(measured.tables, tables)))


def _folds(events: pd.Series) -> Iterator[np.ndarray]:
    return (codes_of(events) % FOLDS != fold for fold in range(FOLDS))


def _decay_errors(band: pd.DataFrame, with_q: bool) -> Iterator[np.ndarray]:
    """In the events left out, each with a free source."""
    y, x_km = band.y.to_numpy(), band.x_km.to_numpy()
    events, stations = codes_of(band.event), codes_of(band.station)
    for known in _folds(band.event):
        fit = solve_terms(y, x_km if with_q else None, events, stations, weights=known)
        off = y - fit.coefficients.sum() * x_km - np.nan_to_num(fit.level_terms)[stations]
        yield solve_terms(off[~known], None, events[~known]).residuals


def prediction(result: qlib.Result) -> tuple[Any, Any]:
    """Errors in events left out: of the method's model, and of the same without its number."""
    if isinstance(result, qlib.SiteResult):
        rows = result.details.get("records", result.used).dropna(subset="log_ratio")
        logs = rows.groupby(["station", "frequency_hz"]).log_ratio
        others = (logs.transform("sum") - rows.log_ratio) / (logs.transform("count") - 1)
        return rows.log_ratio - others, rows.log_ratio[others.notna()]
    if isinstance(result, qlib.KappaResult):
        rows = result.details["records"]
        at_site = rows.kappa_s - result.details["path"].inverse_q.item() * rows.time_s
        own = at_site.groupby(rows.station)
        others = (own.transform("sum") - at_site) / (own.transform("count") - 1)
        return at_site - others, (at_site - at_site.mean())[others.notna()]
    if isinstance(result, qlib.MotionResult):
        rows = result.motions.dropna(subset="predicted")
        return tuple(np.log(rows.observed / rows[name]) for name in rows.filter(like="predicted"))
    if isinstance(result, qlib.Layers):
        misfits = result.details["media"]
        return misfits.layers**0.5, misfits.uniform**0.5
    if "misfits" in result.details:
        return result.details["misfits"].own ** 0.5, result.details["misfits"].simpler ** 0.5
    if "x_km" in result.rows:
        bands = [band for _, band in result.used.groupby("frequency_hz")]
        return tuple(
            np.concatenate([off for band in bands for off in _decay_errors(band, with_q)])
            for with_q in (True, False)
        )
    if "inverse_q" in result.rows:
        rows = result.used
        decay, weight = rows.inverse_q * rows.frequency_hz, rows.weight_s2
        sums = pd.DataFrame({"decay": decay * weight, "weight": weight})
        others = sums.groupby(rows.frequency_hz).transform("sum")
        others -= sums.groupby([rows.frequency_hz, rows.event]).transform("sum")
        return weight**0.5 * (decay - others.decay / others.weight), weight**0.5 * decay
    return [], []


def _other_half(first: qlib.Result, second: qlib.Result) -> tuple[Any, Any]:
    """Mw at other stations: from these, and from a line through the catalogue's magnitudes."""
    both = numbers(first).join(numbers(second).add_suffix("_other"), how="inner")
    magnitude = first.table.groupby("event").magnitude.first()[both.index]
    from_catalogue = np.polyval(np.polyfit(magnitude, both.value, 1), magnitude)
    return both.value_other - both.value, both.value_other - from_catalogue


def _apart(a: pd.DataFrame, b: pd.DataFrame) -> pd.Series:
    """Differences, over the half width of their own intervals."""
    b = b.reindex(a.index)
    return pd.Series((a.value.array - b.value.array) / np.hypot(a.half.array, b.half.array))


def _rms(errors: list[Any]) -> float:
    return pd.Series(np.concatenate([[], *errors])).pow(2).mean() ** 0.5


def tested(method: Method, dataset: qlib.Dataset) -> Iterator[dict[str, Any]]:
    """A row for each of a method's results."""
    recipes = [replace(method.recipe, **choice) for choice in [{}, *method.choices]]
    measured, *others = qlib.measure(dataset, recipes, jobs=-1)
    varied = [method.results(other) for other in others]
    split = {
        unit: [
            [*map(method.results, halves(measured, unit, seed))] for seed in range(method.splits)
        ]
        for unit in ("event", "site")
    }
    for title, result in method.results(measured).items():
        row, whole = {"data": dataset.name, "number": title}, numbers(result)
        is_mw, is_site = "mw" in result.table, "kappa0_s" in result.table
        is_site |= isinstance(result, qlib.SiteResult)
        # An event's Mw is in one half of the events only, and a site in one half of the stations.
        for unit in ["site"] if is_mw else ["event"] if is_site else split:
            pairs = [(numbers(a[title]), numbers(b[title])) for a, b in split[unit]]
            apart = pd.concat(_apart(a, b) for a, b in pairs)
            row[f"halves_{unit}"] = (apart.dropna().abs() <= 1).mean()
        for i, other in enumerate(varied):
            moved = (numbers(other[title]).value.reindex(whole.index) - whole.value) / whole.half
            row[("other_bands", "other_coda")[i]] = (moved.dropna().abs() <= 1).mean()
        errors = [prediction(result)]
        if is_mw:
            errors = [_other_half(a[title], b[title]) for a, b in split["site"]]
        row["prediction"] = _rms([own for own, _ in errors]) / _rms([rest for _, rest in errors])
        yield row


def markdown(table: pd.DataFrame) -> str:
    """A row a number, with the data sets side by side in each cell."""
    cells = table.set_index(["number", "data"])
    shares = cells.drop(columns="prediction").map(lambda v: f"{100 * v:.0f}", na_action="ignore")
    cells = shares.assign(prediction=cells.prediction.map("{:.2f}".format, na_action="ignore"))
    cells = cells.fillna("–").groupby("number", sort=False).agg(" / ".join).reset_index()
    lines = [cells.columns, ["---"] * cells.shape[1], *cells.to_numpy()]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def main() -> None:
    out, names = Path(sys.argv[1]), sys.argv[2:] or ["friuli-2019", "ridgecrest-2019"]
    datasets = [qlib.read_data(name) for name in names]
    rows = [row for data in datasets for method in METHODS for row in tested(method, data)]
    columns = "data number halves_event halves_site other_bands other_coda prediction"
    table = pd.DataFrame(rows, columns=columns.split())
    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "real_data.csv", index=False, float_format="%.3g")
    print(markdown(table))


if __name__ == "__main__":
    main()
