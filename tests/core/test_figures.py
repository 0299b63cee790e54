"""Figures show what was done, and hide nothing."""

from dataclasses import replace
from itertools import combinations

import pytest
from matplotlib.text import Text

import qlib
from qlib import plot
from qlib.core.figures.records import windows_of
from qlib.report.figures import drawn


@pytest.fixture(scope="module")
def grsn():
    return qlib.read_data("grsn")


@pytest.fixture(scope="module")
def cluster():
    return qlib.read_data("twin", study="slovenia", vs_km_s=3.4, vp_km_s=5.9)


@pytest.mark.parametrize(
    ("recipe", "noise_s"),
    [
        (qlib.LgDecay("paper", min_distance_km=0), 20),
        (qlib.LgTwoStation("paper", min_distance_km=0, window_s=7), 7),
        (qlib.CodaSpectral("paper"), 10),
        (qlib.CodaSpectral(), 20),
    ],
)
def test_the_noise_that_is_drawn_is_the_noise_that_was_used(cluster, recipe, noise_s):
    record = qlib.load_record(cluster, "06", "SL3")
    noise = windows_of(record, [("", recipe)])["noise"]
    assert noise.length_s == pytest.approx(noise_s)
    assert sum(noise) == pytest.approx(record.pair.p_s - 1, abs=0.1)


def test_the_s_window_that_is_drawn_is_the_one_that_was_measured(cluster):
    record, recipe = qlib.load_record(cluster, "06", "SL3"), qlib.SDecay("paper")
    row = recipe.rows(record)[0]
    assert recipe.windows(record)["final S"] == (row["start_s"], row["length_s"])
    (ax,) = plot.windows(record, {"study": recipe}, "horizontal", apart=True).axes
    assert ax.get_ylabel().startswith(row["component"])
    assert f"final S, {row['length_s']:.1f} s" in ax.get_legend_handles_labels()[1]


@pytest.mark.parametrize(("terms", "site"), [("event", False), ("event+station", True)])
def test_an_axis_names_only_the_corrections_that_were_made(grsn, terms, site):
    (measured,) = qlib.measure(grsn, [qlib.LgDecay(bands_hz=[3])])
    (ax,) = plot.pooled_fits(qlib.lg_decay(measured, terms=terms)).axes
    assert "source" in ax.get_ylabel() and ("site" in ax.get_ylabel()) == site


def test_a_line_against_travel_time_gives_its_q(grsn):
    (measured,) = qlib.measure(grsn, [qlib.LgDecay("paper", bands_hz=[3])])
    (ax,) = plot.event_fits(qlib.lg_decay(measured), velocity_km_s=3.5).axes
    (line,), (label,) = ax.get_legend_handles_labels()
    (first_s, first), (last_s, last) = line.get_xydata()
    slope = (last - first) / (last_s - first_s)
    assert f"b = −{-slope:.4f}/s" in label
    # The thesis's equation 3: Q = -1.364 f / slope.
    assert float(label.split("Q = ")[1]) == pytest.approx(-1.364 * 3 / slope, rel=0.005)


def test_every_station_is_named_and_no_name_covers_another(grsn, monkeypatch):
    # Each station three times over, as the sensors of a borehole are.
    stations = grsn.stations.loc[grsn.stations.index.repeat(3)].reset_index(drop=True)
    stations["station"] += stations.index.map(".{:02d}".format)
    monkeypatch.setattr(type(grsn), "stations", property(lambda _: stations), raising=False)
    drawn(figure := plot.network_map(grsn))
    names = figure.axes[0].texts
    assert len(names) == len(stations)
    boxes = [Text.get_window_extent(name) for name in names]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_only_a_tight_cluster_is_enlarged(grsn, cluster):
    assert not plot.network_map(grsn).axes[0].child_axes
    drawn(figure := plot.network_map(cluster))
    (inset,) = figure.axes[0].child_axes
    assert len(inset.lines[0].get_xdata()) == 15
    assert inset.get_window_extent().x1 < figure.bbox.x1


def test_a_skipped_result_has_no_panel(grsn):
    (measured,) = qlib.measure(grsn, [qlib.LgDecay(bands_hz=[3])])
    result = qlib.lg_decay(measured)
    panels = {"served": [result], "skipped": [replace(result, skipped="Too few.")]}
    assert [ax.get_title() for ax in plot.q_panels(panels).axes] == ["served"]
