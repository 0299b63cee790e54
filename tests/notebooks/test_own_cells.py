"""What a user does in cells of their own."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import qlib
from qlib.core import paths
from qlib.core.errors import FigureFailed
from qlib.core.parameters import _our_kinds, checked, declared


@pytest.fixture
def namespace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return {"data": "grsn", "out": "out", "min_snr": 2.0}


@pytest.fixture
def run(namespace):
    return qlib.Run("slovenia", namespace)


def stored():
    with open("out/run.json", encoding="utf-8") as file:
        return json.load(file)


def test_records_chosen_once_are_left_out_of_every_method(dataset):
    limit_km = dataset.records.distance_km.median()
    near = dataset.keep("distance_km <= @limit_km", "too far for me")
    for measured in qlib.measure(near, [qlib.SDecay(), qlib.CodaSpectral(), qlib.Envelopes()]):
        for rows in (measured.rows, *measured.tables.values()):
            assert (
                (rows.reason == "not chosen: too far for me") == (rows.distance_km > limit_km)
            ).all()
    assert len(near.offered) == 13 and len(dataset.offered) == 25


def test_choosing_records_is_the_same_as_not_having_them(dataset):
    (every,) = qlib.measure(dataset, [qlib.SDecay()])
    station = dataset.records.station.iloc[0]
    (chosen,) = qlib.measure(dataset.keep(dataset.records.station != station), [qlib.SDecay()])
    cut = type(every)(**vars(every) | {"rows": every.rows[every.rows.station != station]})
    expected = qlib.s_decay(cut).table
    pd.testing.assert_frame_equal(qlib.s_decay(chosen).table, expected)
    pd.testing.assert_frame_equal(qlib.s_decay(every.keep("station != @station")).table, expected)
    assert not qlib.s_decay(every).table.equals(expected)


def test_a_weak_row_that_is_not_chosen_is_not_taken_back(dataset):
    (measured,) = qlib.measure(dataset, [qlib.SDecay()])
    measured.rows.loc[7, "reason"] = "low signal-to-noise: 1.9"
    assert 7 in qlib.s_decay(measured).used.index
    assert 7 not in qlib.s_decay(measured.keep("index != 7")).used.index


@pytest.mark.parametrize(
    ("which", "message"),
    [
        ("distanse_km < 50", "The columns are .*distance_km"),
        ("distance_km", "True or False"),
        ([True, False], "each of the 25 rows"),
        ("distance_km < 0", "All 25 records are not chosen"),
    ],
)
def test_a_choice_that_cannot_be_made_says_why(dataset, which, message):
    with pytest.raises(qlib.InputError, match=message):
        dataset.keep(which)


def test_a_table_comes_back_whole_and_shows_places_apart(run):
    table = pd.DataFrame({"latitude": 46.3 + np.arange(300) / 1e3, "q": np.pi})
    shown = run.table(table, "mine")
    pd.testing.assert_frame_equal(pd.DataFrame(shown), table)
    assert "46.3010" in shown._repr_html_() and "3.14<" in shown._repr_html_()


def test_a_notebook_that_measures_nothing_keeps_its_own_plot(run, namespace):
    namespace["data"] = np.arange(3)
    ax = Figure().subplots()
    ax.plot(namespace["data"])
    run.figure(ax, "mine", "My own.")
    run.finish()
    assert "figures/mine.png" in stored()["files"] and not stored()["failures"]
    with pytest.raises(qlib.InputError, match="Figure or Axes"):
        run.figure(ax.lines[0].get_xdata(), "other")


def test_a_parameter_changed_midway_stops_the_report(run, namespace):
    namespace["min_snr"] = 5
    with pytest.raises(qlib.InputError, match="min_snr has changed from 2.0 to 5"):
        run.finish()


def test_a_pending_exclusion_stops_the_report(run, tmp_path):
    (tmp_path / "exclusions-grsn.csv").write_text("event,station,reason\n,BFO,noisy\n")
    with pytest.raises(qlib.InputError, match="exclusions-grsn.csv"):
        run.finish()
    assert not (tmp_path / "out" / "run.json").exists()


def test_a_figure_of_ours_that_fails_costs_only_itself(run):
    with pytest.warns(FigureFailed):
        run.figure(qlib.plot.pooled_fits("no result"), "broken")
    run.figure(qlib.plot.network_map(run.dataset), "map")
    run.finish()
    (failure,) = stored()["failures"]
    assert failure.startswith("The figure broken failed: AttributeError")
    assert "figures/map.png" in stored()["files"]
    with pytest.raises(TypeError):
        qlib.plot.pooled_fits()


@pytest.mark.parametrize(("data", "label"), [("grsn", ""), ("twin", "After Table 1 of the study.")])
def test_only_the_twin_is_captioned_with_the_studys_numbers(namespace, data, label):
    run = qlib.Run("slovenia", namespace | {"data": data})
    assert run.table(run.dataset.events, "event_list").caption == f"{label} The events.".strip()


def test_a_blank_notebook_beside_ours_stops_nothing(tmp_path, monkeypatch):
    shutil.copytree(paths.bundled("notebooks"), tmp_path / "notebooks")
    (tmp_path / "notebooks" / "Untitled.ipynb").write_text('{"cells": []}')
    monkeypatch.setattr(paths, "bundled", tmp_path.joinpath)
    _our_kinds.cache_clear()
    assert checked("min_snr", "3", declared("min_snr = 2")) == 3.0


def test_ipythons_own_commands_may_stand_among_the_parameters():
    cell = "home = %pwd\nfiles = !ls\nif True:\n    %cd .\nmin_snr: float = 2.0"
    assert list(declared(cell)) == ["min_snr"]


def test_a_twin_is_made_where_the_home_cannot_be_written_to(tmp_path):
    (home := tmp_path / "home").touch()  # a file, which stops even root
    own = {k: v for k, v in os.environ.items() if k not in ("QLIB_CACHE", "XDG_CACHE_HOME")}
    own |= {"HOME": str(home), "TMPDIR": str(tmp_path)}
    code = "import qlib; print(qlib.read_data('twin', study='tomography').evidence)"
    assert subprocess.check_output([sys.executable, "-c", code], env=own).strip() == b"synthetic"
    assert not list(tmp_path.glob("qlib-*"))
