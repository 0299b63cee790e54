"""Describe what qlib offers its users, and find what a later description no longer honours.

It looks from outside only, so it serves every release, wherever that keeps its modules.
"""

import ast
import dataclasses
import inspect
import json
import os
import re
import subprocess
import sys
from functools import cached_property
from inspect import Parameter

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
NAMED = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
ATTRIBUTE = "attribute"


def signature_text(function, has_self=False):
    """Such as "(a, b=..., *, c=...)": no annotations, and only whether there is a default."""
    parameters = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in inspect.signature(function).parameters.values()
    ]
    signature = inspect.Signature(parameters[1:] if has_self else parameters)
    return str(signature).replace("=Ellipsis", "=...")


def members(cls):
    """The public fields, properties and methods of a class, with those that it inherits."""
    found = {}
    if dataclasses.is_dataclass(cls):
        found = {field.name: ATTRIBUTE for field in dataclasses.fields(cls)}
    for name in dir(cls):
        if name in found or hasattr(ValueError, name):
            continue
        stored = inspect.getattr_static(cls, name)
        if isinstance(stored, cached_property) or not inspect.isroutine(stored):
            found[name] = ATTRIBUTE
        else:
            found[name] = signature_text(getattr(cls, name), inspect.isfunction(stored))
    return {name: text for name, text in found.items() if not name.startswith("_")}


def public_names(module, prefix="qlib"):
    """Each name in ``__all__``, down through modules and classes, with its signature."""
    found = {}
    for name in module.__all__:
        thing, path = getattr(module, name), f"{prefix}.{name}"
        if inspect.ismodule(thing):
            found |= public_names(thing, path)
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            found[path] = "(*args)"
        else:
            found[path] = signature_text(thing) if callable(thing) else ATTRIBUTE
            if inspect.isclass(thing):
                found |= {f"{path}.{member}": text for member, text in members(thing).items()}
    return dict(sorted(found.items()))


def _parameters(text):
    return inspect.signature(eval(f"lambda {text[1:-1]}: None")).parameters


def broken_calls(old_text, new_text):
    """Why a call that fitted the old signature may not fit the new one, or may mean another."""
    if ATTRIBUTE in (old_text, new_text):
        return [] if old_text == new_text else [f"was {old_text} and is {new_text}"]
    old, new = _parameters(old_text), _parameters(new_text)
    in_order = [p for p in new.values() if p.kind in POSITIONAL]
    faults, kept = [], set()
    for position, before in enumerate(old.values()):
        if before.kind in VARIADIC:
            if not any(p.kind == before.kind for p in new.values()):
                faults.append(f"{before} is gone")
            elif before.kind == Parameter.VAR_POSITIONAL and len(in_order) > position:
                faults.append(f"{before} has moved")
            continue
        now = new.get(before.name)
        if before.kind == Parameter.POSITIONAL_ONLY and position < len(in_order):
            now = in_order[position]  # no caller could use its name
        if now is None or now.kind in VARIADIC:
            faults.append(f"{before.name} is gone")
            continue
        kept.add(now.name)
        if before.kind in POSITIONAL and in_order[position : position + 1] != [now]:
            faults.append(f"{before.name} has moved")
        if before.kind in NAMED and now.kind not in NAMED:
            faults.append(f"{before.name} can no longer be named")
        if before.default is not before.empty and now.default is now.empty:
            faults.append(f"{before.name} is now required")
    for name, now in new.items():
        if name not in kept and now.kind not in VARIADIC and now.default is now.empty:
            faults.append(f"{name} is new and required")
    return faults


def broken_names(old, new):
    faults = [f"{name} is gone" for name in old if name not in new]
    for name in sorted(old.keys() & new.keys()):
        faults += [f"{name}: {fault}" for fault in broken_calls(old[name], new[name])]
    return faults


def _help(*command):
    return subprocess.run(
        [sys.executable, "-m", "qlib", *command, "--help"],
        env=os.environ | {"COLUMNS": "1000", "NO_COLOR": "1"},  # no line is wrapped
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout


def command_of(help_text):
    """From argparse's help: each flag with its values, and what a call may not leave out."""
    flags = {}
    for line in re.findall(r"(?m)^  (-.*?)(?:  |$)", help_text):
        spellings = [spelling.split() for spelling in line.split(", ")]
        flags |= {words[0]: " ".join(spellings[-1][1:]) for words in spellings}
    needed = help_text.partition("[-h]")[2].partition("\n")[0].removesuffix("...")
    while (shorter := re.sub(r"\[[^\[\]]*\]", "", needed)) != needed:
        needed = shorter
    needed = re.sub(r"\(.*?\)", "", needed).split()  # of a group, no one flag is required
    required = [word for word in needed if word in flags]
    taken_by_flags = sum(1 + len(flags[flag].split()) for flag in required)
    listed = help_text.partition("positional arguments:\n")[2].partition("\n\n")[0]
    return {
        "flags": flags,
        "required_flags": required,
        "arguments": len(re.findall(r"(?m)^  \S", listed)),
        "required_arguments": len(needed) - taken_by_flags,
    }


def commands():
    top = _help()
    names = re.findall(r"(?m)^    (\w[\w-]*)", top)
    return {"qlib": command_of(top)} | {f"qlib {name}": command_of(_help(name)) for name in names}


def _takes_as_before(old_values, new_values):
    """As many values as before, and where they are a choice such as {a,b}, all the old ones."""
    if new_values.startswith("{"):
        return set(old_values.strip("{}").split(",")) <= set(new_values.strip("{}").split(","))
    return len(old_values.split()) == len(new_values.split())


def broken_commands(old, new):
    faults = [f"{name} is gone" for name in old if name not in new]
    for name in sorted(old.keys() & new.keys()):
        before, now = old[name], new[name]
        for flag, values in before["flags"].items():
            if flag not in now["flags"]:
                faults.append(f"{name} {flag} is gone")
            elif not _takes_as_before(values, now["flags"][flag]):
                faults.append(f"{name} {flag} takes other values")
        for flag in now["required_flags"]:
            if flag not in before["required_flags"]:
                faults.append(f"{name} {flag} is now required")
        if now["arguments"] < before["arguments"]:
            faults.append(f"{name} takes fewer arguments")
        if now["required_arguments"] > before["required_arguments"]:
            faults.append(f"{name} needs more arguments")
    return faults


def make_targets(root):
    """Those that `make help` lists."""
    return re.findall(r"(?m)^([a-z][\w-]*):.*## ", (root / "Makefile").read_text(encoding="utf-8"))


def notebook_parameters(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    (cell,) = [cell for cell in cells if "parameters" in cell["metadata"].get("tags", [])]
    assigned = [
        node.id
        for node in ast.walk(ast.parse("".join(cell["source"])))
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    ]
    return sorted(set(assigned))


def _columns(table):
    """PGV has no period, and JSON has no NaN."""
    return table.astype(object).where(table.notna(), None).to_dict("list")


def predictions(model, cases):
    """What a model of ground motion gives for each case of magnitude, distance and station."""
    return [
        {
            "case": case,
            "duration_s": float(model.duration_s(case["mw"], case["distance_km"])),
            "peaks": _columns(model.peaks(**case)),
            "spectrum": _columns(model.spectrum(**case, frequencies_hz=[1, 3, 10])),
        }
        for case in cases
    ]
