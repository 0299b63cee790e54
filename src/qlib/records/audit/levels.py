"""Gains and units: a station's coda against the network's, and its ML against the catalogue's."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import optimize

from qlib.core.arrays import Array
from qlib.records.audit.fault import Check, Fault, Harm, times

_FASTEST_DECAY_PER_S = 0.2
_POLISHES = 4
_FEWEST_BANDS, _FEWEST_SITES = 3, 3
_NO_SITE = np.log(20)  # no site amplifies most bands by more
_NO_SITE_IN_ALL = np.log(6)  # nor every band by more
_STEP, _STEP_IN_ALL = np.log(1.7), np.log(1.4)
_STEP_ERRORS = 6.5  # the best of very many spans is judged, and real scatter has long tails
_LEAST_SCATTER = 0.1
_MOST_EDGES = 200
_DOUBTFUL, _PLAIN = 1.0, 2.0  # magnitude units; scales and regions differ by up to about 0.7
_ONE_EVENT = 1.5
_ONE_RECORD = 1.7  # fiftyfold, which no site and radiation pattern reach together
_FEWEST_STATIONS = 3


def _ratios(coda: pd.DataFrame) -> pd.Series:
    """Of one band: ln of each coda, carried to one lapse time as exp(-b t) / t, over the network's.

    Medians part the events from the stations, so that one fault does not spread to the others.
    """
    events = pd.factorize(coda.event)[0]

    def about_events(decay_per_s: float) -> pd.Series:
        logs = coda.level + np.log(coda.lapse_s) + decay_per_s * coda.lapse_s
        return logs - logs.groupby(events).transform("median")

    decay = optimize.minimize_scalar(
        lambda decay_per_s: about_events(decay_per_s).abs().sum(),
        bounds=(0, _FASTEST_DECAY_PER_S),
        options={"xatol": 1e-3},
    )
    ratios = about_events(decay.x)
    for _ in range(_POLISHES):
        stations = ratios.groupby(coda.station).transform("median")
        ratios -= (ratios - stations).groupby(events).transform("median")
    return (ratios - ratios.groupby(coda.station).median().median()).set_axis(coda.record)


def against_network(coda: pd.DataFrame) -> pd.DataFrame:
    """ln of each record's coda over the network's, with a row a record and a column a band."""
    coda = coda[coda.groupby(["event", "frequency_hz"]).station.transform("size") > 1]
    ratios = pd.DataFrame({f_hz: _ratios(band) for f_hz, band in coda.groupby("frequency_hz")})
    return ratios.dropna(thresh=_FEWEST_BANDS).sort_index()


def slopes(ratios: pd.DataFrame) -> pd.Series:
    """The power of frequency that fits each row."""
    log_f = 0 * ratios + np.log(ratios.columns.to_numpy(float))
    centred = log_f.sub(log_f.mean(axis=1), axis=0)
    return (centred * ratios).sum(axis=1) / (centred**2).sum(axis=1)


def _odd_span(levels: Array, scatter: float) -> Array | None:
    """Which of a station's records, in time order, form a span at another level than the rest."""
    count = len(levels)
    edges = np.unique(np.linspace(0, count, _MOST_EDGES).round().astype(int))
    first, stop = (edges[i] for i in np.triu_indices(len(edges), 1))
    sums = np.append(0, np.cumsum(levels - levels.mean()))
    sizes = stop - first
    errors = np.sqrt(np.maximum(sizes * (count - sizes) / count, 0.5))
    best = np.argmax(np.abs(sums[stop] - sums[first]) / errors)
    span = (np.arange(count) >= first[best]) & (np.arange(count) < stop[best])
    if span.all():
        return None
    inside, outside = np.median(levels[span]), np.median(levels[~span])
    if abs(inside - outside) < max(_STEP, _STEP_ERRORS * scatter / errors[best]):
        return None
    if max(abs(inside), abs(outside)) < _NO_SITE_IN_ALL and 2 * span.sum() != count:
        return span if 2 * span.sum() < count else ~span  # a site could have either level
    return span if abs(inside) > abs(outside) else ~span


def _changes(
    levels: pd.Series, ratios: pd.DataFrame, records: pd.DataFrame, scatter: float
) -> Iterator[Fault]:
    """The spans of one station's records in which its gain was another."""
    while len(levels) > 2 and (odd := _odd_span(levels.to_numpy(), scatter)) is not None:
        steps = ratios.loc[levels.index[odd]].median() - ratios.loc[levels.index[~odd]].median()
        step = steps.median()
        # A site may answer differently to waves from another side, but not in every band.
        if not (steps * np.sign(step)).min() > _STEP_IN_ALL:
            return
        marked = pd.Series(odd, levels.index, float).reindex(records.index)
        if odd.sum() > 1:  # a record too weak to show its coda is as doubtful as its neighbours
            marked = np.fmax(marked.ffill(), marked.bfill())
        own = records[marked > 0]
        seen = (
            f"Against the network, its coda is {times(step)} its level in its other records. Its "
            "gain has probably changed."
        )
        cure = "Check its response for those dates."
        yield Fault.of(Check.SPECTRA, own, seen, Harm.AMPLITUDES, cure)
        levels, records = levels[~odd], records.drop(own.index)


def _cause(spectrum: pd.Series, slope: float, usual_slope: float) -> tuple[str, bool]:
    """Why a station's spectrum is no site's, if so, and whether that is plain."""
    level = spectrum.median()
    side = np.sign(level)
    least = (side * spectrum).min()
    # Soil raises the level and lowers the slope. A factor of 2πf raises both, in every band.
    if abs(level) > _NO_SITE_IN_ALL and side * slope > 0.4 and least > np.log(2):
        taken = "Acceleration" if level > 0 else "Displacement"
        return f"{taken} is probably taken for velocity.", True
    if abs(level) > _NO_SITE or least > _NO_SITE_IN_ALL:
        if abs(slope) > 0.6:
            return "No site does that; its response is probably another sensor's.", True
        return "No site does that; its gain is probably wrong.", True
    straight = (spectrum - slope * np.log(spectrum.index.to_numpy(float))).std() < 0.15
    if straight and len(spectrum) > _FEWEST_BANDS and abs(slope) > max(0.8, 7 * usual_slope):
        return "So straight a slope suggests a wrong unit or sensor, but a site can have it.", False
    return "", False


def level_faults(ratios: pd.DataFrame, records: pd.DataFrame) -> Iterator[Fault]:
    """``ratios`` are from `against_network`; ``records`` are the calibrated ones, in time order."""
    stations = records.station[ratios.index]
    spectra = ratios.groupby(stations).median()
    # Records have different bands, so each is measured from its station's own spectrum.
    departures = (ratios - ratios.groupby(stations).transform("median")).mean(axis=1)
    levels = departures + stations.map(spectra.median(axis=1))
    repeated = departures[stations.duplicated(keep=False)]
    scatter = max(_LEAST_SCATTER, 1.4826 * repeated.abs().median())
    usual_slope = slopes(spectra).abs().median()
    outvoted = records.site[ratios.index].nunique() >= _FEWEST_SITES
    for _, own in records[records.station.isin(stations)].groupby("station"):
        for fault in _changes(levels.reindex(own.index).dropna(), ratios, own, scatter):
            yield fault
            own = own.drop(list(fault.records))
        spectrum = ratios.reindex(own.index).median().dropna()
        slope = slopes(spectrum.to_frame().T).item()
        cause, plain = _cause(spectrum, slope, usual_slope)
        if plain or (cause and len(own) > 2):
            seen = (
                f"Its coda is {times(spectrum.median())} the network's, and that ratio goes as "
                f"f^{slope:+.1f}. {cause}"
            )
            harm = Harm.LEVELS if plain and outvoted else Harm.NONE
            yield Fault.of(Check.SPECTRA, own, seen, harm, "Check its response.", whole=True)


def _side(excess: float) -> str:
    return f"{abs(excess):.1f} {'above' if excess > 0 else 'below'}"


def known_magnitudes(magnitudes: pd.Series) -> pd.Series:
    """NaN in place of the 0, -9 or 9.9 that many catalogues write for one that is not known."""
    return magnitudes.where(magnitudes.between(-3, 9) & (magnitudes != 0))


def magnitude_faults(records: pd.DataFrame) -> Iterator[Fault]:
    """``records`` have ``ml``, and the catalogue's ``magnitude``."""
    known = known_magnitudes(records.magnitude)
    events = (records.ml - known).dropna().groupby(records.event).agg(["median", "size"])
    if events.empty:
        return
    shared = events["median"].median()
    if abs(shared) > _DOUBTFUL:
        seen = (
            f"ML from the records is {_side(shared)} the catalogue's magnitudes, a factor of "
            f"{10 ** abs(shared):.2g} in amplitude. A response may be removed twice, or a unit "
            "may be wrong; then every Mw is wrong too."
        )
        harm = Harm.MOMENTS if abs(shared) > _PLAIN else Harm.NONE
        cure = "Check units, the responses and the catalogue's magnitudes."
        yield Fault.of(Check.MAGNITUDE, records, seen, harm, cure, whole=True)
    odd = ((events["median"] - shared).abs() > _ONE_EVENT) & (events["size"] >= _FEWEST_STATIONS)
    for event, excess in events["median"][odd].items():
        seen = (
            f"ML from the records is {_side(excess)} the catalogue's magnitude, unlike the other "
            "events'. The magnitude is wrong, or these are another earthquake's waves."
        )
        own = records[records.event == event]
        yield Fault.of(Check.MAGNITUDE, own, seen, Harm.NONE, "Check the catalogue's entry.")


def stray_records(records: pd.DataFrame) -> Iterator[Fault]:
    """A failing sensor may show S and lose its coda in noise, so that the coda cannot judge it."""
    events = records.ml.groupby(records.event)
    excess = (records.ml - events.transform("median"))[events.transform("count") > _FEWEST_STATIONS]
    for _, own in excess[excess.abs() > _ONE_RECORD].groupby(records.station):
        seen = (
            f"Its ML is {_side(own.median())} that of the other stations. The sensor is failing, "
            "or its gain is wrong."
        )
        cure = "Check the sensor and its response for those dates."
        yield Fault.of(Check.MAGNITUDE, records.loc[own.index], seen, Harm.AMPLITUDES, cure)
