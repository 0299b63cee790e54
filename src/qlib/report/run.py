"""What every notebook does alike, so that its cells can keep to the science."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from qlib.core.display import Shown
from qlib.core.errors import InputError
from qlib.core.measuring.recipe import Recipe
from qlib.core.measuring.run import audited, measure
from qlib.core.methods import methods
from qlib.core.parameters import study_parameters
from qlib.core.paths import published_table
from qlib.core.progress import interactive
from qlib.published import claims
from qlib.published.claims import tally
from qlib.read.dataset import Dataset
from qlib.read.datasets import read_data
from qlib.read.tables.exclusions import exclusions_for
from qlib.report.figures import against_network
from qlib.report.report import Report

T = TypeVar("T")
# These have done all their work once the data are read, so a user may take their names.
_SPENT = ("data", "out", "exclude", "columns", "units", "date_order", "jobs", "scheduler")
_AUDIT_CAPTION = (
    "Each station's coda over the network's, event by event: its level, and the power of frequency "
    "that the ratio follows. A sound station keeps to one line. Stations that fail this test "
    "are coloured, and their faulty records are crosses."
)


class Run(Report):
    """One run of a notebook: its checked parameters, its data, and the `Report` of its results.

    Parameters
    ----------
    study : str
        The notebook's name, such as "slovenia".
    namespace : dict
        The notebook's ``globals()``, whose parameters are checked and stored with the results.
    dataset : Dataset, optional
        From `read_data`. By default, what ``data`` names is read with the other parameters.
    out : str, optional
        The result folder; by default the parameter of that name.
    exclude : str, optional
        A table of records to leave out; by default the parameter of that name. If it is empty,
        ``exclusions-<data set>.csv`` is used where the working folder has one.

    Attributes
    ----------
    dataset : Dataset
        The data, with those exclusions.
    """

    def __init__(
        self,
        study: str,
        namespace: dict[str, Any],
        dataset: Dataset | None = None,
        *,
        out: str | None = None,
        exclude: str | None = None,
    ) -> None:
        self._namespace = namespace
        self._parameters = deepcopy(study_parameters(study, namespace))
        if dataset is None:
            if "data" not in self._parameters:
                raise InputError("data is not set: run the notebook's parameters cell first.")
            dataset = self.using(read_data)(study=study, exclude="")
        named = self._parameters.get("exclude", "") if exclude is None else exclude
        warnings: list[str] = []
        if named or not dataset.exclusions.path:
            # In JupyterLab the browser will make the table; elsewhere a missing one is a slip.
            exclusions, warnings = exclusions_for(named, dataset.name, interactive())
            read = [f"Exclusions are read from {exclusions.path}."] if exclusions.rows else []
            dataset = replace(
                dataset, exclusions=exclusions, notes=(*dataset.notes, *read, *warnings)
            )
        self.dataset = dataset
        out = self._parameters.get("out", "") if out is None else out
        super().__init__(study, dataset, out, self._parameters)
        self._warnings += warnings

    def _require_unchanged(self) -> None:
        for name, value in self._parameters.items():
            now = self._namespace.get(name, value)
            # Under a parameter's name, an array or a table is a variable of the user's own.
            comparable = isinstance(now, int | float | type(value))
            if name not in _SPENT and comparable and now != value:
                raise InputError(
                    f"{name} has changed from {value!r} to {now!r} since the data were read, so "
                    "the results would mix two settings. Run the notebook again from its "
                    "parameters; or, if this is a variable of your own, give it another name."
                )

    def using(self, function: Callable[..., T], **more: Any) -> "partial[T]":
        """A function or recipe, with those of the notebook's parameters that it takes filled in.

        This serves copies of earlier notebooks. Write arguments out instead, since a parameter
        that the function does not take is dropped in silence. A recipe also takes those that start
        with its wave: ``coda_length_s`` is the ``length_s`` of a coda. ``more`` overrules them all.
        """
        self._require_unchanged()
        given = dict(self._parameters)
        if isinstance(function, type) and issubclass(function, Recipe):
            wave = methods()[function.method].wave.lower()
            given.pop("spreading_exponent", None)  # it belongs to the direct waves' fit
            given |= {name.removeprefix(f"{wave}_"): value for name, value in given.items()}
        taken = inspect.signature(function).parameters
        return partial(function, **{name: given[name] for name in taken if name in given} | more)

    def measure(self, recipes: Sequence[Recipe] | Mapping[Any, Recipe]) -> Any:
        """`measure` with the notebook's ``jobs`` and ``scheduler``, for copies of earlier ones."""
        return self.using(measure)(self.dataset, recipes)

    def audit(self) -> pd.DataFrame:
        """Draw each station against the network, and return what the audit found.

        Returns
        -------
        pandas.DataFrame
            The rows of `audit_data`.
        """
        found = audited(self.dataset)
        shown = Shown(found.table)
        shown.otherwise = "A table of amplitudes is not audited."
        if self.dataset.pairs:
            self.figure(against_network(found, self.dataset.evidence), "audit", _AUDIT_CAPTION)
            shown.otherwise = "The audit finds no fault."
        return shown

    def claims(self) -> pd.DataFrame:
        """Keep the study's printed tables and our checks on them.

        Returns
        -------
        pandas.DataFrame
            The statements that differ or cannot be checked.
        """
        for name, (source, number, caption) in self._about.get("published", {}).items():
            self.table(published_table(source), name, caption, number, "published")
        table = claims(self._study)
        verdicts = f"Verdicts: {tally(table)}"
        caption = f"The study's statements, recomputed. {verdicts}."
        self.table(table, "claims", caption, evidence="published")
        print(verdicts)
        return Shown(table[table.verdict != "agrees"])

    def finish(self, even_if_all_skipped: bool = False) -> None:
        """Write the result folder. Unless told otherwise, stop if no method could run."""
        self._require_unchanged()
        super().finish(even_if_all_skipped)
