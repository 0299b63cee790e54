"""The manual against the product."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import qlib
from qlib.core.parameters import parameters_of
from qlib.core.paths import notebooks

ROOT = Path(__file__).parents[2]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_every_public_name_is_documented():
    names = {*qlib.__all__, *qlib.plot.__all__, *qlib.published.__all__} - {"plot", "published"}
    assert names <= set(re.findall(r"`(\w+)`", page("api.md")))


def test_the_api_example_runs(capsys):
    exec(re.search(r"```python(.*?)```", page("api.md"), re.S)[1])
    assert re.match(r"Q = \d+ f\^", capsys.readouterr().out)


@pytest.mark.parametrize("study", notebooks())
def test_parameters_and_their_defaults_are_documented(study):
    sections = dict(re.findall(r"## `?([\w ]+)`?\n(.*?)(?=\n## )", page("parameters.md"), re.S))
    rows = re.findall(
        r"(?m)^\| `(\w+)` \| `(.*?)` \|", sections["In every notebook"] + sections[study]
    )
    declared = parameters_of(notebooks()[study])
    assert {name: eval(value) for name, value in rows} == {
        name: p.default for name, p in declared.items()
    }


def test_links_lead_somewhere():
    for path in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for link in re.findall(r"\]\(([^)#]+)", path.read_text(encoding="utf-8")):
            assert (path.parent / link).exists(), f"{path.name}: {link}"


PUBLIC = [
    getattr(module, name)
    for module in (qlib, qlib.plot, qlib.published)
    for name in module.__all__
    if name not in ("plot", "published", "InputError")
]


@pytest.mark.parametrize("thing", PUBLIC, ids=lambda thing: thing.__name__)
def test_every_public_name_documents_its_parameters_and_its_example_runs(thing):
    text = inspect.getdoc(thing)
    if "Attributes\n" not in text or "Parameters\n" in text:
        heads = " ".join(re.findall(r"(?m)^\**(\w+(?:, \w+)*)(?: : .*)?$", text))
        assert set(inspect.signature(thing).parameters) <= set(re.findall(r"\w+", heads))
    assert inspect.isclass(thing) or "Returns\n" in text
    test = doctest.DocTestParser().get_doctest(text, {"qlib": qlib}, thing.__name__, None, None)
    assert not doctest.DocTestRunner().run(test).failed


def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, options = page("tutorial.md").replace("```", "\n"), doctest.NORMALIZE_WHITESPACE
    test = doctest.DocTestParser().get_doctest(text, {}, "tutorial", None, None)
    failed, tried = doctest.DocTestRunner(optionflags=options | doctest.ELLIPSIS).run(test)
    assert tried > 15 and not failed


def test_the_way_from_a_paper_to_its_function_leads_there():
    found = re.findall(r"`(\w+/\w+\.py)`: ((?:`\w+`(?:, )?)+)", page("architecture.md"))
    assert len(found) > 10
    for path, names in found:
        source = (ROOT / "src" / "qlib" / "methods" / path).read_text(encoding="utf-8")
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(?m)^(def|class) {name}\b", source), f"{path}: {name}"
