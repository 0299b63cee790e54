"""Maps of Q by band, from the decay of S or Lg, or from the coda."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from qlib.core.errors import InputError, require_positive, require_velocity
from qlib.core.measurements import Measurements, require_method
from qlib.core.methods import methods
from qlib.core.q.coda_share import without_coda
from qlib.core.q.decay import path_taken, without_spreading
from qlib.core.rejections import reject, rejected_for, usable, why_unusable
from qlib.core.result import labels_of
from qlib.core.sphere import near_longitude
from qlib.core.words import counted, listed
from qlib.extras.maps.band import RESOLVED, BandMap, Problem, band_map
from qlib.extras.maps.folds import FEWEST_CLUSTERS, Verdict
from qlib.extras.maps.grid import Grid
from qlib.extras.maps.problems import IMPOSSIBLE, located, of_amplitudes, of_codas, screened
from qlib.extras.maps.result import MAP_COLUMNS, TEST_COLUMNS, MapResult, band_name
from qlib.methods.envelopes.result import Medium

_CORRELATION = 0.2  # of the grid's longer side
_USUAL_FREE_PATH_KM = 100.0


def _verdict(verdict: Verdict) -> str:
    if verdict.supported:
        return "A map is supported."
    if verdict.clusters < FEWEST_CLUSTERS:
        return (
            f"No map: the events form {counted(verdict.clusters, 'cluster')}, and the test needs "
            f"{FEWEST_CLUSTERS}. Add earthquakes from other places, whose paths cross these."
        )
    if verdict.gain > verdict.gain_error:
        needed = np.ceil(verdict.clusters * (2 * verdict.gain_error / verdict.gain) ** 2)
        return (
            f"No map: the gain may be chance. If it is real, {needed:.0f} clusters would show it."
        )
    return (
        "No map: it predicts no better than one Q. Any differences are too weak for these paths; "
        "more stations and more crossing paths would be needed."
    )


def _skipped(measured: Measurements, rows: pd.DataFrame, why: str) -> MapResult:
    rows = reject(rows, True, f"method skipped: {why}")
    return MapResult(*labels_of(measured), pd.DataFrame(columns=MAP_COLUMNS), rows, skipped=why)


def _nodes(found: BandMap, grid: Grid, f_hz: float, vs_km_s: float, of_coda: bool) -> pd.DataFrame:
    """With every value as a decay per km, which is π f / (Q β); and the map as 1/Q too."""
    per_inverse_q = np.pi * f_hz / vs_km_s
    nodes = found.nodes.drop(columns="resolution") * (per_inverse_q if of_coda else 1)
    nodes = nodes.rename(
        columns={"value": "decay_per_km", "low": "decay_low", "high": "decay_high"}
    )
    for end, decay in (("", "decay_per_km"), ("_low", "decay_low"), ("_high", "decay_high")):
        nodes[f"inverse_q{end}"] = nodes[decay] / per_inverse_q
    latitude, longitude = grid.nodes
    return nodes.assign(
        frequency_hz=f_hz,
        latitude=latitude,
        longitude=near_longitude(longitude, 0),
        resolution=found.nodes.resolution,
        resolved=found.nodes.resolution >= RESOLVED,
        supported=found.verdict.supported,
    )


def _notes(rows: pd.DataFrame, grid: Grid, correlation_km: float) -> Iterator[str]:
    yield f"Nodes are {grid.cell_km:g} km apart, and the prior's length is {correlation_km:.0f} km."
    if len(wrong := rows[rejected_for(rows, IMPOSSIBLE)]):
        names = listed(wrong.event + " at " + wrong.station)
        yield f"Left out for {IMPOSSIBLE}: {counted(len(wrong), 'row')} ({names})."


def _mapped(
    measured: Measurements,
    rows: pd.DataFrame,
    problem_of: Callable[[pd.DataFrame, Grid, float], Problem | None],
    vs_km_s: float,
    choices: tuple[float, float, float, int],
) -> MapResult:
    cell_km, correlation_km, smoothing, seed = choices
    if min(choices) < 0:
        raise InputError("cell_km, correlation_km, smoothing and seed cannot be negative.")
    if (used := rows[usable(rows)]).empty:
        return _skipped(measured, rows, why_unusable(rows))
    of_coda = measured.method.startswith("coda")
    grid = Grid.around(used.drop_duplicates("record"), cell_km, 0.15 if of_coda else 0.03)
    correlation_km = correlation_km or _CORRELATION * max(grid.shape) * grid.cell_km
    root = grid.prior_root(correlation_km)
    nodes, tests, notes = [], [], list(_notes(rows, grid, correlation_km))
    for f_hz, paths in used.groupby("frequency_hz", dropna=False):
        if not (problem := problem_of(paths, grid, f_hz)):
            notes.append(f"At {band_name(f_hz)} too few paths differ, so nothing is fitted.")
            continue
        found = band_map(problem, grid, root, smoothing, seed)
        verdict = found.verdict
        nodes.append(_nodes(found, grid, f_hz, vs_km_s, of_coda))
        tests.append(
            [measured.method, f_hz, verdict.gain, verdict.gain_error, verdict.clusters]
            + [verdict.supported, len(paths), verdict.smoothing, _verdict(verdict)]
        )
        if np.isnan(f_hz):
            value, (low, high) = found.uniform.value, found.uniform.interval
            notes.append(
                f"Without a map, the decay is {value:.3g} per km ({low:.3g} to {high:.3g})."
            )
    if not nodes:
        why = "A map needs several events, each recorded at several stations and distances."
        return _skipped(measured, rows, why)
    every = pd.concat(nodes, ignore_index=True).assign(method=measured.method)
    mapped = "Coda Q" if of_coda else f"The attenuation of {methods()[measured.method].wave}"
    return MapResult(
        *labels_of(measured),
        every.loc[every.supported, MAP_COLUMNS].reset_index(drop=True),
        rows,
        tuple(notes),
        {"nodes": every},
        tests=pd.DataFrame(tests, columns=TEST_COLUMNS),
        grid=grid,
    ).described(
        measured,
        f"{mapped} was mapped on bilinear nodes under an exponential prior. A map was "
        "accepted only if it predicted clusters of events that were left out, by over twice the "
        "error of that gain.",
        f"nodes {grid.cell_km:g} km apart",
        f"a correlation length of {correlation_km:.0f} km",
    )


def q_map(
    measured: Measurements,
    *,
    vs_km_s: float = 3.5,
    spreading_exponent: float = 1.0,
    lg_spreading_exponent: float = 0.5,
    crossover_km: float = 100.0,
    max_distance_km: float = 1600.0,
    cell_km: float = 0.0,
    correlation_km: float = 0.0,
    smoothing: float = 0.0,
    seed: int = 0,
) -> MapResult:
    """Map a = π f / (Q β) from ln A = event + station - η ln R - ∫ a ds, along great circles.

    A band's map is given only if it predicts clusters of events that were left out, better than
    one Q with a free curve against distance does. The spreading sets only the map's level.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `SDecay` or `LgDecay`, from recordings or from a table with coordinates.
    vs_km_s : float
        The wave's velocity β, in km/s.
    spreading_exponent, lg_spreading_exponent : float
        η for S and for Lg.
    crossover_km : float
        Beyond this distance, in km, S spreads as R^-0.5.
    max_distance_km : float
        Farther records are left out, in km.
    cell_km, correlation_km : float
        The spacing of the nodes, and the prior's correlation length, in km; 0 suits the paths.
    smoothing : float
        The prior's weight over that of the best known pattern; 0 takes what predicts best.
    seed : int
        Draws the checkerboard's noise.

    Returns
    -------
    MapResult
    """
    require_method(measured, "s_decay", "lg_decay")
    require_velocity(vs_km_s=vs_km_s)
    rows = located(measured.rows)
    rows = reject(rows, rows.distance_km > max_distance_km, f"too far: over {max_distance_km:g} km")
    if measured.method == "lg_decay":
        rows = without_spreading(rows, lg_spreading_exponent, "epicentral_km")
        path = path_taken(rows, "Lg", vs_km_s, lg_spreading_exponent)
    else:
        rows, _ = without_coda(
            without_spreading(rows, spreading_exponent, crossover_km=crossover_km)
        )
        path = path_taken(rows, "S", vs_km_s, spreading_exponent, crossover_km)
    rows = pd.concat(screened(band) for _, band in rows.groupby("frequency_hz", dropna=False))
    choices = cell_km, correlation_km, smoothing, seed
    return _mapped(
        measured,
        rows.sort_index(),
        lambda paths, grid, _: of_amplitudes(paths, grid),
        vs_km_s,
        choices,
    ).taking(*path)


def coda_q_map(
    measured: Measurements,
    medium: Medium | None = None,
    *,
    vs_km_s: float = 3.5,
    mean_free_path_km: float = _USUAL_FREE_PATH_KM,
    cell_km: float = 0.0,
    correlation_km: float = 0.0,
    smoothing: float = 0.0,
    seed: int = 0,
) -> MapResult:
    """Map coda Q: each record's 1/Q is the mean of the map where its scattered waves have been.

    The baseline has the trend with lapse time, and the test leaves out stations as well as events.

    Parameters
    ----------
    measured : Measurements
        Of the recipe `CodaSpectral` or `CodaEnvelope`.
    medium : Medium, optional
        From `scattering`. Its mean free path shapes each band's kernel.
    vs_km_s : float
        The S velocity, in km/s.
    mean_free_path_km : float
        Used without a medium, or where it resolves none.
    cell_km, correlation_km, smoothing, seed
        As in `q_map`.

    Returns
    -------
    MapResult
    """
    require_method(measured, "coda_spectral", "coda_envelope")
    require_velocity(vs_km_s=vs_km_s)
    require_positive(mean_free_path_km=mean_free_path_km)
    paths_km = pd.Series(dtype=float)
    if medium and not medium.skipped:
        paths_km = medium.table.set_index("frequency_hz").mean_free_path_km.dropna()

    def problem_of(paths: pd.DataFrame, grid: Grid, f_hz: float) -> Problem | None:
        km = np.interp(f_hz, paths_km.index, paths_km) if len(paths_km) else mean_free_path_km
        return of_codas(paths, grid, vs_km_s, float(km))

    choices = cell_km, correlation_km, smoothing, seed
    result = _mapped(measured, located(measured.rows), problem_of, vs_km_s, choices)
    if result.skipped:
        return result
    whose = "the fitted medium's" if len(paths_km) else f"{mean_free_path_km:g} km"
    result = replace(result, notes=(*result.notes, f"The kernels' mean free path is {whose}."))
    return result.taking(
        f"an S velocity of {vs_km_s:g} km/s", f"kernels whose mean free path is {whose}"
    )
