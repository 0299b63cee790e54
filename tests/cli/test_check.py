"""`qlib check` says yes exactly where the estimator runs."""

from dataclasses import replace

import pytest
from synthetic import simulate, small

import qlib
from qlib.cli import check
from qlib.cli.main import main
from qlib.core.methods import methods


class FitBegun(Exception):
    """`layers` has accepted the records. Its walks would take a minute."""


def runs(name, measured, monkeypatch):
    def begin(*_):
        raise FitBegun

    if name == "rt_layers":
        monkeypatch.setattr("qlib.extras.layers.estimator.best_moho_km", begin)
        try:
            return not qlib.layers(measured).skipped
        except FitBegun:
            return True
    if name == "rt":
        return not qlib.sources_and_sites(qlib.scattering(measured))[1].skipped
    if name == "ssr":
        return any(not qlib.site_ratio(measured, one).skipped for one in set(measured.rows.station))
    return not getattr(qlib, methods()[name].estimator)(measured).skipped


def served(dataset, monkeypatch):
    """The methods that get a yes, after testing that these are the ones that run."""
    yes = {name for name, verdict in check.verdicts(dataset).items() if not verdict.why_not}
    recipes = {method.recipe: getattr(qlib, method.recipe)() for method in methods().values()}
    measured = qlib.measure(dataset, recipes)
    assert yes == {n for n, m in methods().items() if runs(n, measured[m.recipe], monkeypatch)}
    return yes


def part(dataset, events, stations):
    records = dataset.records
    chosen = records.event.isin(records.event.unique()[:events])
    chosen &= records.station.isin(records.station.unique()[:stations])
    return replace(dataset, pairs=tuple(dataset.pairs[i] for i in records.index[chosen]))


@pytest.mark.parametrize(
    ("events", "stations", "yes", "no"),
    [
        (4, 3, "rt_layers ground_motion kappa_s rt", "lg_two_station"),
        (5, 2, "rt_total kappa_s rt", "rt_layers ground_motion"),
        (2, 5, "rt_total rt", "rt_layers ground_motion kappa_s"),
        (5, 1, "rt_total", "rt kappa_s ssr"),
        (1, 1, "", "rt_total rt"),
    ],
)
def test_yes_and_no_agree_with_the_estimators(dataset, monkeypatch, events, stations, yes, no):
    found = served(part(dataset, events, stations), monkeypatch)
    assert found >= set(yes.split()) and not found & set(no.split())


def test_a_sample_may_accept_a_method_but_cannot_refuse_one(dataset, monkeypatch):
    monkeypatch.setattr(check, "_SAMPLE_EVENTS", 2)
    monkeypatch.setattr(check, "_SAMPLE_SITES", 3)
    found = check.verdicts(dataset)
    assert (found["rt_total"].why_not, found["rt_total"].records) == ("", 6)
    assert (found["rt_layers"].why_not, found["rt_layers"].records) == ("", 25)


def test_two_stations_close_together_serve_a_spectral_ratio(tmp_path, monkeypatch, capsys):
    scenario = small(events=2, stations=2)
    first, second = scenario.receivers
    second = replace(second, latitude=first.latitude + 0.005, longitude=first.longitude)
    folder = simulate(replace(scenario, receivers=[first, second]), tmp_path / "pair")
    assert "ssr" in served(qlib.read_data(folder), monkeypatch)
    assert main(["check", str(folder)]) == 0
    assert "4 records; qlib run ionian, given a reference station" in capsys.readouterr().out


def test_check_names_the_methods_in_words(folder, capsys):
    assert main(["check", str(folder)]) == 0
    printed = capsys.readouterr().out
    assert "yes  Coda Q from spectra: " in printed and "  Decay of Lg: " in printed
    words = printed.replace("qlib run ground_motion", "")  # a command, and no method's code
    assert not [name for name in methods() if "_" in name and name in words]
