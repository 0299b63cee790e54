"""The project's own rules."""

import ast
import re
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
REQUIRED = sum(
    PYPROJECT["project"]["optional-dependencies"].values(), PYPROJECT["project"]["dependencies"]
)
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
MAY_IMPORT = {
    "base": "",
    "read": "",
    "records": "read",
    "measuring": "read records",
    "estimate": "",
    "simulate": "",
    "published": "estimate",
    "plot": "read records measuring estimate",
    "save": "read estimate",
    "fetch": "read",
    "codanorm": "read records measuring estimate plot",
}


def imports(stage):
    for path in (ROOT / "src" / "qlib" / stage).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield node.module
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("stage", MAY_IMPORT)
def test_imports_point_backwards(stage):
    used = {name.split(".")[1] for name in imports(stage) if name.startswith("qlib.")}
    assert used <= {"base", stage, *MAY_IMPORT[stage].split()}


def test_estimators_do_without_obspy():
    assert not [name for name in imports("estimate") if name.startswith("obspy")]


def test_environment_yml_lists_what_pyproject_does():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text())
    assert sorted(environment["dependencies"][-1]["pip"]) == sorted(REQUIRED)


def test_every_requirement_is_pinned_to_a_version_that_it_allows():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = {
        canonicalize_name(name): version
        for name, version in (line.split("==") for line in lines if not line.startswith("#"))
    }
    for requirement in map(Requirement, REQUIRED):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_small_bundled_and_free_of_local_paths(path):
    text = path.read_text(encoding="utf-8")
    assert len(text.encode()) < 2_000_000
    assert not re.search(r'[ "\'(]/(home|tmp|Users|root|usr)/|site-packages|"stderr"', text)
    assert str(ROOT) + "/" not in text
    assert (
        f"notebooks/{path.name}"
        in PYPROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    )
