"""Check a notebook's parameters against the annotations of its parameters cell."""

import ast
import json
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import Any

from qlib.base.bands import make_bands
from qlib.base.errors import InputError, nearest, require_velocity
from qlib.base.paths import notebooks

HEADING = "# Parameters of"  # how a notebook's parameters cell starts
_INJECTED = "# Parameters\n"  # how papermill's starts
_WORDS = {"true": True, "yes": True, "false": False, "no": False}
_KINDS = {
    "str": "text",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "list": "a list such as [1, 2, 4]",
}


@dataclass(frozen=True)
class Parameter:
    kind: str
    default: Any


def declared(source: str) -> dict[str, Parameter]:
    """The annotated assignments of a parameters cell."""
    parameters = {}
    for node in ast.parse(source).body:
        if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name) and node.value:
            try:
                default = ast.literal_eval(node.value)
            except ValueError:  # a user's copy may compute a value
                default = None
            parameters[node.target.id] = Parameter(ast.unparse(node.annotation), default)
    return parameters


def parameters_of(notebook: Path) -> dict[str, Parameter]:
    """What a notebook's parameters cell declares."""
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    cell = next(cell for cell in cells if "parameters" in cell["metadata"].get("tags", []))
    return declared("".join(cell["source"]))


def _only_numbers(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_only_numbers, value))
    return isinstance(value, int | float) and not isinstance(value, bool) and isfinite(value)


def _convert(kind: str, value: Any) -> Any:
    if kind == "str":
        return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    if isinstance(value, str):
        text = value.strip()
        value = _WORDS[text.lower()] if text.lower() in _WORDS else ast.literal_eval(text)
    value = value.tolist() if hasattr(value, "tolist") else value
    if kind == "bool" and isinstance(value, bool):
        return value
    if _only_numbers(value):
        if kind == "list":
            return list(value) if isinstance(value, list | tuple) else [value]
        if kind == "float" or (kind == "int" and value == int(value)):
            return float(value) if kind == "float" else int(value)
    raise ValueError


def checked(name: str, value: Any, parameters: dict[str, Parameter]) -> Any:
    """The value in its parameter's type, parsed if it came as text."""
    if name not in parameters:
        raise InputError(f"There is no parameter {name!r}. {nearest(name, parameters)}")
    kind = parameters[name].kind.split("[")[0]
    if kind not in _KINDS:
        return value
    try:
        value = _convert(kind, value)
    except (ValueError, TypeError, SyntaxError):
        raise InputError(f"{name} must be {_KINDS[kind]}, not {value!r}.") from None
    if name == "bands_hz":
        make_bands(value)
    elif name.endswith("_km_s"):
        require_velocity(**{name: value})
    elif kind in ("int", "float") and value < 0 and (name, value) != ("jobs", -1):
        raise InputError(f"{name} cannot be negative: {value!r}.")
    return value


def check_parameters(namespace: dict[str, Any]) -> dict[str, Any]:
    """Check, convert and return the parameters of the running notebook; pass it ``globals()``.

    Papermill passes lists as text and only warns of a misspelt name, which would then be ignored.

    Parameters
    ----------
    namespace : dict
        The notebook's ``globals()``.

    Returns
    -------
    dict
        The values, by name.
    """
    cells = namespace.get("In", [])
    source = next((cell for cell in reversed(cells) if cell.startswith(HEADING)), "")
    parameters = declared(source)
    for cell in cells:
        for node in ast.parse(cell).body if source and cell.startswith(_INJECTED) else ():
            if isinstance(node, ast.Assign):
                name = ast.unparse(node.targets[0])
                checked(name, namespace[name], parameters)
    values = {name: checked(name, namespace[name], parameters) for name in parameters}
    namespace.update(values)
    return values


def study_parameters(study: str, namespace: dict[str, Any]) -> dict[str, Any]:
    """The same, also where the parameters cell is not in the kernel's history.

    nbval keeps no history, and a user may reword the cell's heading. The study's own notebook then
    says which names are parameters.
    """
    if not (values := check_parameters(namespace)) and study in notebooks():
        known = parameters_of(notebooks()[study])
        values = {
            name: checked(name, namespace[name], known) for name in known if name in namespace
        }
        namespace.update(values)
    if "data" not in values:
        raise InputError("The parameter data is not set: run the notebook's parameters cell first.")
    return values
