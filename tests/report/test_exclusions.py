"""The table of exclusions, and the browser that edits it."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from synthetic import altered

import qlib
from qlib.cli.main import main
from qlib.core.paths import file_digest
from qlib.read.tables.exclusions import Exclusions, exclusions_for

HEADING = "event,station,frequency_hz,reason\n"


def excluding(folder, path, text):
    path.write_text(text)
    return qlib.read_data(folder, exclude=path)


@pytest.mark.parametrize(
    ("row", "count"),
    [
        ("E002,XX.S03,,bad", 4),
        ("E002,s03,3,bad", 1),
        ("E002,,,bad", 20),
        (",S03,,bad", 20),
        (",,6.0,bad", 25),
        (",S0,,bad", 0),
        (",XX,,bad", 0),
    ],
)
def test_an_empty_cell_means_all(folder, tmp_path, row, count):
    dataset = excluding(folder, tmp_path / "x.csv", HEADING + row)
    (measured,) = qlib.measure(dataset, [qlib.SDecay(bands_hz=[1.5, 3, 6, 12])])
    assert (measured.rows.reason == "excluded: bad").sum() == count


def test_excluding_a_record_is_the_same_as_removing_it(folder, tmp_path):
    def remove(stream):
        stream.traces = [trace for trace in stream if trace.stats.station != "S03"]

    def answers(dataset):
        recipes = [*qlib.q_recipes(), *qlib.q_recipes("paper"), qlib.Envelopes()]
        *measured, envelopes, coda = qlib.measure(dataset, [*recipes, qlib.CodaFactorisation()])
        results = [*map(qlib.estimate_q, measured), *qlib.scattering(envelopes).parts]
        tables = [result.table[["inverse_q", "inverse_q_low"]] for result in results]
        return np.append(pd.concat(tables).to_numpy(float), qlib.moments(coda).table.mw)

    removed = answers(qlib.read_data(altered(folder, tmp_path / "less", remove, "E002")))
    excluded = answers(excluding(folder, tmp_path / "x.csv", "Station;Event;Why\nS03;E002;bad"))
    assert excluded == pytest.approx(removed, nan_ok=True)
    assert answers(qlib.read_data(folder))[:8] != pytest.approx(removed[:8])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("event,station,phase\nE001,S01,P", "lacks the heading reason"),
        (HEADING + "E001,S01,high,bad", "line 2"),
        (HEADING + "E001,S01,-3,bad", "line 2"),
        (HEADING + "E001,S01,,noisy, I think", "5 cells under 4"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(folder, tmp_path, text, message):
    with pytest.raises(qlib.InputError, match=message):
        excluding(folder, tmp_path / "x.csv", text)


def test_a_run_records_its_exclusions_and_reports_those_that_match_nothing(folder, tmp_path, capfd):
    table, out = tmp_path / "x.csv", tmp_path / "out"
    arguments = [
        "run",
        "baikal",
        "--data",
        str(folder),
        "--out",
        str(out),
        "-p",
        "exclude",
        str(table),
    ]
    assert main(arguments) == 2 and "does not exist" in capfd.readouterr().err
    table.write_text(HEADING + "E002,S03,,a lorry\nE099,,,typo\nE001,S01,2.5,no such band\n")
    assert main(arguments) == 0
    errors = capfd.readouterr().err.splitlines()
    assert len(errors) == 2 and "E099" in errors[0] and "2.5 Hz" in errors[1]
    assert json.loads((out / "run.json").read_text())["exclusions"]["sha256"] == file_digest(table)
    rejected = pd.read_csv(out / "tables" / "rejected.csv").query("reason == 'excluded: a lorry'")
    assert rejected.method.nunique() == 2 and set(rejected.event + rejected.station) == {
        "E002XX.S03"
    }
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "E099" in page and "We excluded 1 record ourselves" in page


@pytest.mark.parametrize(
    ("there", "named", "message"),
    [
        ("bad-records.csv", "bad_record.csv", "mean bad-records.csv"),
        ("bad-records.csv", "Bad-Records", "mean bad-records.csv"),
        ("x.csv", "tables/x.csv", "mean x.csv"),
        ("exclusions-mine.csv", "new.csv", "mean exclusions-mine.csv"),
        ("picks.csv", "no-such-folder/new.csv", "does not exist. To start"),
    ],
)
def test_a_mistyped_table_is_not_taken_for_a_new_one(tmp_path, monkeypatch, there, named, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / there).write_text(HEADING + "E001,,,bad\n")
    with pytest.raises(qlib.InputError, match=message):
        exclusions_for(named, "mine", may_be_new=True)


def test_a_new_table_gives_a_warning_and_a_pending_row_an_error(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(qlib.InputError, match="does not exist"):
        exclusions_for("new.csv", "mine", may_be_new=False)
    assert "nothing is excluded" in exclusions_for("new.csv", "mine", may_be_new=True)[1][0]
    table, warnings = exclusions_for("", "mine", may_be_new=False)
    assert not table.rows and not warnings
    table.path.write_text(HEADING)  # as after Exclude and Restore
    table.require_current()
    table.path.write_text(HEADING + "E001,,,bad\n")
    with pytest.raises(qlib.InputError, match="Run all cells again"):
        table.require_current()
    table, warnings = exclusions_for("", "mine", may_be_new=False)
    assert len(table.rows) == 1 and not warnings
    table.require_current()
    table.path.unlink()
    with pytest.raises(qlib.InputError, match="has changed"):
        table.require_current()


@pytest.fixture
def browser(dataset, tmp_path):
    (measured,) = qlib.measure(dataset, [qlib.SDecay()])
    amplitude = measured.rows.amplitude * np.where(measured.rows.record == 7, 3, 1)
    measured = replace(measured, rows=measured.rows.assign(amplitude=amplitude))
    own = replace(dataset, exclusions=Exclusions())
    return qlib.browse(own, measured, exclude=tmp_path / "x.csv")


def test_the_orders_of_records(browser, dataset):
    browser.step(4)
    assert browser.current[0] == "E001"
    browser.choose("by station")
    browser.step(1)
    assert browser.current == ("E002", "XX.S01")
    browser.choose("worst residuals first", 6, filtered=True)
    assert browser.current == tuple(dataset.records.loc[7, ["event", "station"]])


def test_a_click_on_a_point_opens_its_record(browser, dataset):
    browser.figure.draw_without_rendering()
    cloud = browser.figure.axes[-1]
    point = cloud.lines[0].get_xydata()[11]
    x, y = cloud.transData.transform(point)
    browser.click(SimpleNamespace(inaxes=cloud, x=x + 1, y=y))
    assert dataset.records.set_index(["event", "station"]).distance_km[browser.current] == point[0]


def test_the_browser_edits_the_table_and_keeps_what_a_user_wrote(browser):
    mine = "station,event,reason,who\n# looked at in May\nS05,,hum,me\n"
    browser.path.write_text(mine)
    browser.show("E003", "S02")
    browser.exclude("a lorry, twice", "band")
    assert "run all cells again" in browser.fate()
    assert browser.path.read_text().endswith('XX.S02,E003,"a lorry, twice",,3\n')
    browser.restore()
    assert browser.path.read_text() == mine.replace("who", "who,frequency_hz")
    with pytest.raises(qlib.InputError, match="reason"):
        browser.exclude(" ")


def test_restoring_a_record_leaves_its_station_and_its_event_excluded(browser):
    wide = HEADING + ",S02,,hum\nE003,,3,weak\n"
    browser.path.write_text(wide + "E003,S02,,a lorry\n")
    browser.show("E003", "S02")
    said = browser.restore()
    assert said.startswith("Restored event E003 at S02 (1 record). This record stays excluded")
    assert browser.path.read_text() == wide
    with pytest.raises(qlib.InputError, match=r"Nothing was.*every event at S02 \(5 records\)"):
        browser.restore()
    assert browser.path.read_text() == wide
    station, event = browser.excluded()
    assert browser.restore(station) == "Restored every event at S02 (5 records)."
    assert browser.excluded() == {
        event: "event E003 at every station, 3 Hz (5 records, not yet applied): weak"
    }
    with pytest.raises(qlib.InputError, match="does not exclude every event at S02"):
        browser.restore(station)


def test_a_search_narrows_the_records_in_any_order(browser):
    browser.find("s02")
    browser.choose("worst residuals first")
    assert len(browser.order) == 5 and browser.current[1] == "XX.S02"
    browser.find("S04 e003")
    assert len(browser.order) == 1 and browser.current == ("E003", "XX.S04")
    with pytest.raises(qlib.InputError, match="No event or station"):
        browser.find("S0[")
    assert browser.current == ("E003", "XX.S04")
    browser.show("E001", "S01")
    assert len(browser.order) == 25 and not browser.search


@pytest.mark.parametrize(
    ("read_with", "edited", "advice"),
    [
        ("x.csv", "", "Run all cells again"),
        ("", "", "Read the data with exclude='exclusions-data.csv'"),
        ("x.csv", "other.csv", "Read the data with exclude='other.csv'"),
    ],
)
def test_what_the_browser_excludes_is_pending_until_it_is_read(
    folder, tmp_path, monkeypatch, read_with, edited, advice
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.csv").write_text(HEADING)
    dataset = qlib.read_data(folder, exclude=read_with)
    browser = qlib.browse(dataset, qlib.measure(dataset, [qlib.SDecay()]), exclude=edited)
    browser.show("E003", "S02")
    browser.exclude("a lorry")
    assert advice in browser.fate()
    with pytest.raises(qlib.InputError, match=f"event E003 at XX.S02.*{advice}"):
        dataset.exclusions.require_current()
    applied = qlib.read_data(folder, exclude=browser.path).exclusions
    applied.require_current()
    browser.restore()
    dataset.exclusions.require_current()
    with pytest.raises(qlib.InputError, match="has changed"):
        applied.require_current()


def test_the_browser_never_writes_to_another_kind_of_file(browser):
    browser.path.write_text("event,station,phase,time\n")
    with pytest.raises(qlib.InputError, match="lacks the heading reason"):
        browser.exclude("bad")
    assert browser.path.read_text() == "event,station,phase,time\n"


def test_a_record_that_no_method_can_load_can_still_be_seen(folder, tmp_path):
    def kill(stream):
        for trace in stream.select(station="S02"):
            trace.data[:] = 5

    dataset = qlib.read_data(altered(folder, tmp_path / "dead", kill, "E001"))
    for measured in qlib.measure(
        dataset, [qlib.CodaSpectral(), qlib.Envelopes(), qlib.SSpectrum()]
    ):
        browser = qlib.browse(dataset, measured)
        browser.choose("rejected only", filtered=True)
        assert browser.current == ("E001", "XX.S02") and "dead" in browser.fate()
        browser.figure.draw_without_rendering()
        assert sum(len(line.get_xdata()) > 1000 for line in browser.figure.axes[0].lines) == 3
