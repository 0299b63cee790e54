"""The project's own rules."""

import ast
import graphlib
import inspect
import json
import math
import os
import re
import shutil
import subprocess
import sys
import time
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import qlib
from qlib.core.methods import methods
from qlib.core.parameters import parameters_of
from qlib.core.paths import notebooks

ROOT = Path(__file__).parents[2]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
REQUIRED = sum(
    PYPROJECT["project"]["optional-dependencies"].values(), PYPROJECT["project"]["dependencies"]
)
NOTEBOOKS = list(notebooks().values())
# What each part may import, besides the plain modules of core. A test fails on a part not listed.
SHARED = "read records core.measuring core.statistics core.q core.figures"
MAY_IMPORT = {
    "core": "",
    "simulate": "",
    "read": "simulate",
    "records": "read",
    "core.measuring": "read records",
    "core.statistics": "",
    "core.q": "core.statistics",
    "core.figures": SHARED,
    "published": "core.q",
    "methods": SHARED,
    "report": f"{SHARED} published",
    "extras": f"{SHARED} methods",
    "cli": f"{SHARED} published methods report extras",
}
STUDIES = ("slovenia", "virginia", "baikal", "ionian")


def module_name(path):
    return ".".join(path.relative_to(ROOT / "src").with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): path for path in (ROOT / "src" / "qlib").rglob("*.py")}


def imported_by(module):
    """Every module that it imports, within functions and for type checking too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names:
                name = f"{node.module}.{alias.name}"
                yield name if name in MODULES else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def part_of(module):
    names = module.split(".")[1:]
    is_folder = (ROOT / "src" / "qlib").joinpath(*names[:2]).is_dir()
    return ".".join(names[:2]) if names[0] == "core" and is_folder else names[0]


def imports(folder):
    inside = [module for module in MODULES if f"{module}.".startswith(f"qlib.{folder}.")]
    assert inside, f"there is no {folder}"
    return [name for module in inside for name in imported_by(module)]


def test_no_modules_import_each_other_in_a_circle():
    # qlib itself imports a name only when it is first used.
    graph = {module: set(imported_by(module)) & set(MODULES) - {"qlib"} for module in MODULES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


@pytest.mark.parametrize("part", ["formats", "tables", "assemble"])
def test_the_parts_of_read_share_only_its_plain_modules(part):
    used = {name.split(".")[2] for name in imports(f"read.{part}") if name.startswith("qlib.read.")}
    assert part in used and used <= {part, "limits", "model", "text", "times"}


def test_imports_point_backwards():
    used = {}
    for module in MODULES.keys() - {"qlib", "qlib.plot", "qlib.__main__"}:
        ours = (name for name in imported_by(module) if name.startswith("qlib."))
        used.setdefault(part_of(module), set()).update(map(part_of, ours))
    assert set(used) == set(MAY_IMPORT)
    for part, others in used.items():
        assert others <= {"core", part, *MAY_IMPORT[part].split()}, part


@pytest.mark.parametrize("folder", ["core.statistics", "core.q", "extras.layers", "extras.maps"])
def test_estimators_do_without_obspy(folder):
    assert not [name for name in imports(folder) if name.startswith("obspy")]


def test_shared_code_names_no_method():
    names = set(methods()) - set(notebooks()) - {"residual"}  # those two are also plain words
    for module, path in MODULES.items():
        if module.split(".")[1:2] in (["core"], ["read"], ["records"], ["report"]):
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            assert not names & {n.value for n in nodes if isinstance(n, ast.Constant)}, module


def test_each_method_opens_with_its_equation():
    for name in MODULES:
        if re.fullmatch(r"qlib\.(methods|extras)\.\w+", name) and name != "qlib.extras.compare":
            assert re.search(r"\n\n    .*[=∝].*\n\n", import_module(name).__doc__), name


FOUR_STUDIES = """
import sys
from parameter_effects import outputs
for study in sys.argv[1:]:
    list(outputs(study, {"data": "grsn", "out": study}, cells := {}))
    cells["run"].finish()
print(cells["qlib"].__file__, {"numba", "pyrvt"} & set(sys.modules))
"""


def test_the_four_studies_run_without_the_extras_and_their_libraries(tmp_path):
    for name in ("src", "notebooks", "data"):
        ignored = shutil.ignore_patterns("extras", "raw", "results")
        shutil.copytree(ROOT / name, tmp_path / name, ignore=ignored)
    own = {"PYTHONPATH": f"{tmp_path / 'src'}{os.pathsep}{ROOT / 'benchmarks'}"}
    command = [sys.executable, "-c", FOUR_STUDIES, *STUDIES]
    printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ | own, text=True)
    assert printed.splitlines()[-1] == f"{tmp_path / 'src' / 'qlib' / '__init__.py'} set()"
    for study in STUDIES:
        assert json.loads((tmp_path / study / "run.json").read_text())["answers"]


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


def make(*arguments, cwd=ROOT):
    return subprocess.run(
        ["make", "--no-print-directory", *arguments],
        cwd=cwd,
        capture_output=True,
        text=True,
        env={"PATH": os.environ["PATH"]},
    )


def test_make_reruns_only_what_is_out_of_date(tmp_path):
    for name in (
        "Makefile",
        "pyproject.toml",
        "constraints.txt",
        "notebooks",
        "src",
        "data/published",
        "data/datasets.toml",
        "tools",
    ):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("results"))
        else:
            shutil.copy(ROOT / name, tmp_path / name)
    runs = re.findall(r"qlib run .* --out (.*)", make("-n", cwd=tmp_path).stdout)
    assert len(runs) == 2 * len(NOTEBOOKS)
    for folder in [".venv", *runs]:
        (tmp_path / folder).mkdir(parents=True)
    make("-t", cwd=tmp_path)
    assert make("-q", cwd=tmp_path).returncode == 0
    os.utime(tmp_path / "notebooks" / "baikal.ipynb", (time.time() + 5,) * 2)
    assert re.findall(r"qlib run (\w+)", make("-n", cwd=tmp_path).stdout) == ["baikal"] * 2


@pytest.mark.parametrize(
    ("study", "owners"),
    [
        ("slovenia", [qlib.s_decay, qlib.s_decay_by_event, qlib.SDecay]),
        (
            "virginia",
            [qlib.lg_decay, qlib.lg_two_station, qlib.coda_q, qlib.LgDecay, qlib.CodaSpectral],
        ),
        ("baikal", [qlib.coda_norm, qlib.CodaNormS]),
        ("ionian", [qlib.moments, qlib.generalised_inversion, qlib.CodaFactorisation]),
        ("scattering", [qlib.scattering, qlib.Envelopes, qlib.sources_and_sites]),
        ("ground_motion", [qlib.kappa, qlib.ground_motion, qlib.Shaking]),
        ("compare", [qlib.estimate_q, qlib.q_recipes]),
    ],
)
def test_a_notebooks_defaults_are_the_librarys(study, owners):
    declared, compared = parameters_of(ROOT / "notebooks" / f"{study}.ipynb"), 0
    for owner in owners:
        for name, parameter in inspect.signature(owner).parameters.items():
            name = (
                f"coda_{name}"
                if owner is qlib.CodaSpectral and f"coda_{name}" in declared
                else name
            )
            if name in declared and parameter.default not in (math.inf, None, ()):
                assert json.loads(json.dumps(parameter.default)) == declared[name].default, name
                compared += 1
    assert compared >= 5


def test_make_refuses_another_python_and_rebuilds_a_broken_environment(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / ".venv" / "bin").mkdir(parents=True)
    (tmp_path / ".venv" / "bin" / "python").symlink_to(tmp_path / "gone")
    (tmp_path / ".venv" / ".qlib-installed").touch()
    pretend = "import sys; sys.version_info = (3, 15, 0); exec(sys.argv[2])"
    (tmp_path / "future.py").write_text(pretend)
    done = make("install", f"PYTHON={sys.executable} future.py", cwd=tmp_path)
    assert done.returncode and "needs Python 3.11 to 3.14, and this is 3.15" in done.stderr
    assert "venv --clear" in make("-n", "install", cwd=tmp_path).stdout


def test_parallel_make_gives_each_run_one_core():
    target = "results/compare/twin/run.json"
    assert "--jobs 1" in make("-nB", "-j2", target).stdout
    assert "--jobs" not in make("-nB", target).stdout


@pytest.mark.parametrize(
    "code",
    [
        "import qlib",
        "from qlib.cli.main import main; main(['run', 'compare', '-p', 'x', '1'])",
    ],
)
def test_nothing_heavy_is_imported_before_it_is_used(code):
    heavy = "{'numpy', 'pandas', 'matplotlib', 'obspy', 'papermill'} & set(sys.modules)"
    command = [sys.executable, "-c", f"import sys; {code}; print({heavy})"]
    assert subprocess.run(command, capture_output=True, text=True).stdout.strip() == "set()"
