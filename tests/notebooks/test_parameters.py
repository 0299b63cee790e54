"""A parameter acts on every output that it concerns, or the run says that it had no effect."""

import ast
import json

import pandas as pd
import pytest
from parameter_effects import cells_of, effects, outputs

import qlib
from qlib.core.parameters import usual
from qlib.core.paths import notebooks


def run_all(study, **values):
    list(outputs(study, values, namespace := {}))
    return namespace


@pytest.mark.parametrize("study", notebooks())
def test_every_parameter_is_written_out_in_some_cell(study):
    nodes = [node for cell in cells_of(study)[1:] for node in ast.walk(ast.parse(cell))]
    assert set(usual(study)) <= {node.id for node in nodes if isinstance(node, ast.Name)}
    assert "using" not in {node.attr for node in nodes if isinstance(node, ast.Attribute)}


def test_each_parameter_changes_an_output_or_is_reported(tmp_path):
    """`make validate` does this for all the notebooks."""
    found = effects("slovenia", "grsn", tmp_path)
    assert "silent" not in found.values()
    assert found["nodes_km"] == "changes" and found["default_depth_km"] == "reported"


def test_a_limit_on_distance_reaches_every_result(tmp_path):
    cells = run_all("slovenia", data="grsn", out=str(tmp_path), max_distance_km=400)
    for name in ("by_event", "paper", "assumed", "fitted", "advised"):
        assert 300 < cells[name].used.distance_km.max() <= 400, name
    assert cells["attenuation"].distance_km.max() <= 400


def test_tomography_gives_its_limit_and_its_velocity_to_every_method(tmp_path):
    cells = run_all("tomography", data="grsn", out=str(tmp_path), max_distance_km=400, vs_km_s=3.3)
    assert cells["direct"].recipe.velocity_km_s == 3.3
    for name in ("maps", "one_q", "coda_maps", "medium"):
        rows = cells[name].rows
        assert rows.reason[rows.distance_km > 400].str.startswith("not chosen").all(), name


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    """The cells and the result folder of `tomography`, on a table with some wild amplitudes."""
    out = tmp_path_factory.mktemp("mapped")
    table = qlib.read_data("twin", study="tomography").amplitudes
    table = table[table.frequency_hz == table.frequency_hz.max()].iloc[::2]
    table.loc[table.index[::50], "amplitude"] *= 9  # under the tenfold that the one Q rejects
    table.drop(columns=["reason", "record", "type"]).to_csv(data := out / "paths.csv", index=False)
    cells = run_all("tomography", data=str(data), out=str(out), min_snr=50, max_distance_km=9000)
    cells["run"].finish()
    return cells, out


def test_the_one_q_takes_no_row_that_the_report_calls_left_out(mapped):
    cells, out = mapped
    rejected = pd.read_csv(out / "tables" / "rejected.csv", dtype={"event": str})
    rejected = rejected[rejected.method == cells["one_q"].method]
    keys = ["event", "station", "frequency_hz"]
    assert rejected.reason.str.startswith("outlier").sum() > 5 and len(cells["one_q"].used) > 500
    assert cells["one_q"].used[keys].merge(rejected[keys]).empty


def test_the_report_names_a_parameter_that_a_table_cannot_heed(mapped):
    _, out = mapped
    first, second = json.loads((out / "run.json").read_text())["warnings"]
    assert first.startswith("max_distance_km = 9000.0 had no effect")
    assert second.startswith("min_snr = 50.0 had no effect") and "table of amplitudes" in second
    assert second in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("study", notebooks())
def test_a_notebook_imports_only_what_is_promised(study):
    assert not [cell for cell in cells_of(study) if "from qlib." in cell or "import qlib." in cell]


@pytest.mark.parametrize("study", ["slovenia", "ionian"])
def test_one_event_is_enough_to_reach_the_conclusion(study, shared, tmp_path):
    cells = run_all(study, data=str(shared / "recordings" / "mtcarmel-2008"), out=str(tmp_path))
    cells["run"].finish()
    assert json.loads((tmp_path / "run.json").read_text())["answers"]
