from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray
from map_networks import measurements
from scipy import sparse

import qlib
from qlib.extras.maps.folds import clusters_of
from qlib.extras.maps.grid import Grid
from qlib.extras.maps.solver import Equations, Solver
from qlib.simulate.paths import BODIES, amplitude_table, relative_loss

ENDS = ["event_latitude", "event_longitude", "station_latitude", "station_longitude"]
USUAL = 1 / (150 * 3**0.6)


def table_of(bodies=BODIES, clusters=24, stations=25, events=2, seed=0):
    return amplitude_table(np.random.default_rng(seed), bodies, clusters, stations, events, [3])


def mapped(table, **options):
    return qlib.q_map(measurements(table), **{"cell_km": 25} | options)


@pytest.fixture(scope="module")
def result():
    return mapped(table_of())


def test_the_solver_gives_what_dense_least_squares_does():
    generator = np.random.default_rng(0)
    design, y, events = generator.random((40, 5)), generator.normal(size=40), np.arange(40) % 4
    correlation = np.array([[1, 0.5, 0.2], [0.5, 1, 0.5], [0.2, 0.5, 1]])
    root, rows = np.linalg.cholesky(correlation), np.arange(40)
    equations = Equations(sparse.csr_array(design), events, root)
    found = Solver(equations.normal(rows), root).solve(equations.right(y, rows), np.array([0.7]))
    whole = np.hstack([design, np.eye(4)[events]])
    normal = whole.T @ whole
    normal[:3, :3] += 0.7 * np.linalg.inv(correlation)
    assert found[:, 0] == pytest.approx(np.linalg.solve(normal, whole.T @ y)[:5], abs=1e-6)


def test_a_path_along_a_meridian_is_shared_between_its_nodes():
    grid = Grid(np.array([0.0, 1, 2]), np.array([10.0, 11]), 1.0)
    path = pd.DataFrame([[0, 10.25, 2, 10.25]], columns=ENDS)
    by_hand = np.outer([0.25, 0.5, 0.25], [0.75, 0.25])
    assert grid.path_shares(path).toarray().reshape(3, 2) == pytest.approx(by_hand, abs=1e-3)


def test_a_coda_stays_within_its_ellipse_and_nearer_where_it_scatters_more():
    grid = Grid(np.linspace(-1.5, 1.5, 41), np.linspace(-1.5, 1.5, 41), 8.3)
    path, (north, east) = pd.DataFrame([[0, -0.15, 0, 0.15]], columns=ENDS), grid.nodes
    weak, strong = (grid.coda_shares(path, [200], km).toarray()[0] for km in (300, 3))
    way_km = 111.2 * (np.hypot(north, east - 0.15) + np.hypot(north, east + 0.15))
    assert weak.sum() == pytest.approx(1) and not weak[way_km > 201].any()
    # A diffusing walk that is pinned at both ends has the mean square c t l / 6 across.
    assert strong @ (111.2 * north) ** 2 == pytest.approx(200 * 3 / 6, rel=0.25)
    assert weak @ north**2 > 5 * strong @ north**2


def test_known_bodies_come_back_within_their_intervals(result):
    nodes = result.table[result.table.resolved]
    true = USUAL * relative_loss(BODIES)(nodes.latitude, nodes.longitude)
    assert result.tests.supported.item() and 0.3 < result.table.resolved.mean() < 0.9
    assert np.corrcoef(true, nodes.inverse_q)[0, 1] > 0.8
    assert ((nodes.inverse_q_low < true) & (true < nodes.inverse_q_high)).mean() > 0.85
    error = np.sqrt(np.mean((nodes.inverse_q - true) ** 2))
    assert 1.5 < (nodes.inverse_q_high - nodes.inverse_q).mean() / error < 5
    assert nodes.decay_per_km.tolist() == pytest.approx(
        (np.pi * 3 / 3.5 * nodes.inverse_q).tolist()
    )
    seen = result.details["nodes"].query("resolved")
    assert seen.first_half.corr(seen.second_half) > 0.5 and seen.board.corr(seen.board_found) > 0.3


def test_a_uniform_q_with_radiation_patterns_gets_no_map():
    results = [mapped(table_of((), 14, 20, 5, seed), cell_km=35) for seed in range(12)]
    assert sum(one.tests.supported.item() for one in results) <= 1
    assert results[0].table.empty and results[0].to_netcdf() == b""


def test_few_clusters_get_no_map_however_many_events_they_have():
    table = table_of(clusters=4, events=12)
    assert clusters_of(table).max() < 4
    assert "Add earthquakes from other places" in mapped(table).tests.verdict.item()


def test_gains_order_and_the_date_line_change_nothing(result):
    table = table_of()
    table["amplitude"] *= np.where(table.station == "XX.S03", 40, 1)
    for name in ENDS[1::2]:
        table[name] = (table[name] + 177 + 180) % 360 - 180
    moved = mapped(table.sample(frac=1, random_state=0).reset_index(drop=True))
    assert moved.table.longitude.min() < -178 and moved.table.longitude.max() > 178
    assert moved.table.inverse_q.corr(result.table.inverse_q) > 0.99
    assert moved.table.inverse_q.mean() == pytest.approx(result.table.inverse_q.mean(), rel=0.02)


def test_a_wrong_spreading_moves_the_level_and_not_the_pattern(result):
    steeper = mapped(table_of(), lg_spreading_exponent=0.9)
    shift = (steeper.table.inverse_q - result.table.inverse_q)[result.table.resolved]
    assert shift.mean() < -0.2 * USUAL and shift.std() < 0.1 * abs(shift.mean())


def test_impossible_coordinates_are_counted_and_named():
    table = table_of()
    table.loc[0, "station_latitude"] = 95
    table.loc[1, ENDS[:2]] = 0
    table.loc[2, "station_longitude"] = -20
    result = mapped(pd.concat([table, table[5:6]], ignore_index=True))
    assert f"3 rows (E000 at {table.station[0]}, " in result.notes[1]
    assert result.rows.reason.iloc[-1].startswith("repeated path")


def test_xarray_opens_the_grid(result, tmp_path):
    (tmp_path / "map.nc").write_bytes(result.to_netcdf())
    with xarray.open_dataset(tmp_path / "map.nc") as grid:
        for node in (own.iloc[3] for _, own in result.table.groupby("resolved")):
            value = grid.inverse_q.sel(
                frequency=3, lat=node.latitude, lon=node.longitude, method="nearest"
            )
            expected = node.inverse_q if node.resolved else np.nan
            assert value.item() == pytest.approx(expected, nan_ok=True)
        # GDAL needs the first of these to place the grid, and GMT the second to colour it.
        assert grid[grid.inverse_q.grid_mapping].grid_mapping_name == "latitude_longitude"
        values = result.table.inverse_q[result.table.resolved]
        assert list(grid.inverse_q.actual_range) == pytest.approx([values.min(), values.max()])


def codas(bodies, growth_per_s):
    """Each 1/Q is the field's mean near the two ends, times a trend with lapse time."""
    table, generator = table_of(events=1), np.random.default_rng(1)
    table = table[table.distance_km < 130].reset_index(drop=True)
    ends = [relative_loss(bodies)(table[a], table[b]) for a, b in (ENDS[:2], ENDS[2:])]
    start_s = 2 * table.distance_km / 3.5
    own = 0.05 * generator.normal(size=25)[pd.factorize(table.station)[0]]
    scatter = own + 0.05 * generator.normal(size=len(table))
    inverse_q = USUAL * (np.mean(ends, axis=0) - growth_per_s * start_s + scatter)
    rows = table.assign(
        inverse_q=inverse_q, lapse_start_s=start_s, lapse_end_s=start_s + 30, weight_s2=1.0
    )
    return replace(measurements(rows), method="coda_spectral")


def test_a_coda_map_finds_bodies_and_is_not_made_from_the_growth_with_lapse_time():
    nodes = qlib.coda_q_map(codas(BODIES, 0.005), cell_km=30).table.query("resolved")
    assert (
        np.corrcoef(relative_loss(BODIES)(nodes.latitude, nodes.longitude), nodes.inverse_q)[0, 1]
        > 0.8
    )
    tests = qlib.coda_q_map(codas((), 0.008), cell_km=30).tests
    assert tests.clusters.item() >= 8 and not tests.supported.item()


def test_files_without_headings_one_a_band(tmp_path):
    table = table_of(clusters=3, stations=4)
    for name in ("lg_1.5.txt", "lg_3.txt"):
        table[["event", *ENDS, "frequency_hz", "station", "amplitude"]].to_csv(
            tmp_path / name, sep=" ", header=False, index=False
        )
    columns = f"event, {', '.join(ENDS)}, -, station, amplitude"
    rows = qlib.read_data(tmp_path, columns=columns).amplitudes
    assert rows.frequency_hz.tolist() == [1.5] * len(table) + [3] * len(table)
    assert rows.distance_km.tolist() == pytest.approx(2 * table.distance_km.tolist(), abs=0.02)
    with pytest.raises(qlib.InputError, match="has 8 columns, but columns names 3"):
        qlib.read_data(tmp_path, columns="event, station, amplitude")
    with pytest.raises(qlib.InputError, match="list them in order"):
        qlib.read_data(tmp_path, study="tomography")


def test_a_long_table_reads_as_a_short_one_does(tmp_path, monkeypatch):
    table_of(clusters=3, stations=4).to_csv(tmp_path / "a.csv", index=False, sep=";", decimal=",")
    short = qlib.read_data(tmp_path / "a.csv").amplitudes
    monkeypatch.setattr("qlib.read.amplitudes._LONG_BYTES", 0)
    pd.testing.assert_frame_equal(qlib.read_data(tmp_path / "a.csv").amplitudes, short)


def test_without_a_frequency_the_decay_per_km_is_mapped(result, tmp_path):
    table_of().drop(columns="frequency_hz").assign(method="lg_decay").to_csv(tmp_path / "a.csv")
    dataset = qlib.read_data(tmp_path / "a.csv", study="tomography")
    found = qlib.q_map(*qlib.measure(dataset, [qlib.map_recipe(dataset)()]), cell_km=25)
    assert found.table.inverse_q.isna().all() and "Without a map, the decay is" in found.notes[-1]
    assert found.table.decay_per_km.tolist() == pytest.approx(result.table.decay_per_km.tolist())
    assert qlib.plot.q_maps(found).axes[-1].get_ylabel() == "Decay per km"
    with pytest.raises(qlib.InputError, match="lacks the heading frequency_hz"):
        qlib.read_data(tmp_path / "a.csv")


def test_yellowstones_caldera_decays_more_in_both_halves(shared):
    dataset = qlib.read_data(shared / "recordings/yellowstone-amplitudes")
    result = qlib.q_map(*qlib.measure(dataset, [qlib.SDecay()]))
    nodes = result.details["nodes"].query("resolved")
    inside = np.hypot((nodes.latitude - 44.5) / 0.2, (nodes.longitude + 110.65) / 0.4) < 1
    halves = nodes[["first_half", "second_half"]]
    assert (halves[inside].mean() - halves[~inside].mean() > 0.01).all()
