"""Check a notebook's parameters against its parameters cell."""

import ast
import json
import os
from dataclasses import dataclass
from functools import cache
from math import isfinite
from pathlib import Path
from typing import Any

from qlib.core.bands import make_bands
from qlib.core.errors import InputError, nearest, require_velocity
from qlib.core.paths import notebooks

NOTEBOOK_VARIABLE = "QLIB_NOTEBOOK"  # set by `qlib run`: the file that is running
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


def _literal(source: ast.expr | str, otherwise: Any) -> Any:
    try:
        return ast.literal_eval(source)
    except (ValueError, TypeError, SyntaxError):
        return otherwise


def _parsed(cell: str) -> ast.Module:
    try:
        return ast.parse(cell)
    except SyntaxError:  # it may hold IPython's own commands, such as %pwd
        from IPython.core.inputtransformer2 import TransformerManager  # slow to import

        return ast.parse(TransformerManager().transform_cell(cell))


def declared(source: str) -> dict[str, Parameter]:
    """The assignments of a parameters cell. Without an annotation, any value will do."""
    parameters = {}
    for node in _parsed(source).body:
        match node:
            case ast.AnnAssign(target=ast.Name(name), value=ast.expr() as value):
                # A user's copy may compute a value, which is then unknown until it runs.
                parameters[name] = Parameter(ast.unparse(node.annotation), _literal(value, None))
            case ast.Assign(targets=[ast.Name(name)], value=value):
                default = _literal(value, None)
                if name in parameters:
                    parameters[name] = Parameter(parameters[name].kind, default)
                elif default is not None or isinstance(value, ast.Constant):
                    kind = type(default).__name__ if isinstance(default, str | bool) else ""
                    parameters[name] = Parameter(kind, default)
    return parameters


def parameters_of(notebook: Path) -> dict[str, Parameter]:
    """What a notebook's parameters cell declares."""
    if not notebook.is_file():
        raise InputError(f"The notebook {notebook} does not exist. `qlib init DIR` makes copies.")
    try:
        cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
        sources = [
            "".join(cell["source"])
            for cell in cells
            if cell["cell_type"] == "code" and "parameters" in cell["metadata"].get("tags", [])
        ]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{notebook} is not a Jupyter notebook.") from None
    if not sources:
        raise InputError(
            f'{notebook} has no parameters cell: give the tag "parameters" to the cell that sets '
            "data and out, as in the copies from `qlib init`."
        )
    try:
        return declared(sources[0])
    except SyntaxError as error:
        raise InputError(
            f"Line {error.lineno} of the parameters cell of {notebook} is not Python: {error.msg}."
        ) from None


def usual(study: str) -> dict[str, Parameter]:
    """What our notebook of this name declares. In a checkout a user may have broken or moved it."""
    try:
        return parameters_of(notebooks()[study])
    except (KeyError, InputError):
        return {}


@cache
def _our_kinds() -> dict[str, str]:
    """The parameters of the bundled notebooks, whose meaning we know, and their types."""
    return {name: own.kind for study in notebooks() for name, own in usual(study).items()}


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
    ours = name in _our_kinds()
    kind = (parameters[name].kind or _our_kinds().get(name, "")).split("[")[0]
    if not ours and value is None:
        return None
    if kind not in _KINDS:
        return _literal(value, value) if isinstance(value, str) else value
    if kind == "list" and not ours:  # a user's list may hold more than numbers
        items = _literal(value, value) if isinstance(value, str) else value
        if isinstance(items, list):
            return items
    try:
        value = _convert(kind, value)
    except (ValueError, TypeError, SyntaxError):
        raise InputError(f"{name} must be {_KINDS[kind]}, not {value!r}.") from None
    if not ours:
        return value
    if name == "bands_hz":
        make_bands(value)
    elif name.endswith("_km_s"):
        require_velocity(**{name: value})
    elif kind in ("int", "float") and value < 0 and (name, value) != ("jobs", -1):
        raise InputError(f"{name} cannot be negative: {value!r}.")
    return value


def _from_history(namespace: dict[str, Any]) -> dict[str, Parameter]:
    """What the last parameters cell that ran declares. Papermill's names must be among those."""
    cells = namespace.get("In", [])
    sources = [cell for cell in cells if cell.startswith(HEADING)]
    if not sources:
        return {}
    parameters = declared(sources[-1])
    for cell in cells:
        if cell.startswith(_INJECTED):
            for node in ast.parse(cell).body:
                if isinstance(node, ast.Assign):
                    name = ast.unparse(node.targets[0])
                    checked(name, namespace[name], parameters)
    return parameters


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
    if running := os.environ.get(NOTEBOOK_VARIABLE):
        parameters = parameters_of(Path(running))
    else:
        parameters = _from_history(namespace)
    values = {name: checked(name, namespace[name], parameters) for name in parameters}
    namespace.update(values)
    return values


def study_parameters(study: str, namespace: dict[str, Any]) -> dict[str, Any]:
    """The same, also where the parameters cell is not in the kernel's history.

    nbval keeps no history, and a user may reword the cell's heading. The study's own notebook then
    says which names are parameters.
    """
    if not (values := check_parameters(namespace)):
        known = usual(study)
        values = {
            name: checked(name, namespace[name], known) for name in known if name in namespace
        }
        namespace.update(values)
    return values
