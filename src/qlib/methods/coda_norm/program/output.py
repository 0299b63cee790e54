"""The workbook, and the figure of one event's windows."""

from math import isnan
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from qlib.core.figures.style import label_outer, new_figure, plain, styled
from qlib.core.palette import BLACK, BLUE, GREEN, ORANGE
from qlib.methods.coda_norm.program.amplitudes import SUFFIXES, WAVES
from qlib.methods.coda_norm.program.tables import Readings
from qlib.read.text import number

_NUMERIC = ("LAT", "LON", "K")


def _value(column: str, value: Any) -> Any:
    if isinstance(value, str) and column.upper() in _NUMERIC:
        try:
            value = number(value)
        except ValueError:
            return value
    if isinstance(value, str):
        return ILLEGAL_CHARACTERS_RE.sub("", value) or None
    return None if isnan(value) else value


def write_workbook(sheets: dict[str, pd.DataFrame], path: Path) -> None:
    """Write tables as sheets. Text stays text, even if it starts like a formula."""
    workbook = Workbook()
    workbook.remove(workbook.active)
    for name, table in sheets.items():
        sheet = workbook.create_sheet(name)
        sheet.append(list(table.columns))
        for row in table.to_dict("records"):
            sheet.append([_value(*item) for item in row.items()])
        for cells in sheet.columns:
            width = max(len(c.value) if isinstance(c.value, str) else 10 for c in cells)
            sheet.column_dimensions[cells[0].column_letter].width = min(width + 2, 70)
            for cell in cells:
                cell.data_type = "s" if cell.data_type == "f" else cell.data_type
        sheet.freeze_panes = "A2"
    workbook.save(path)


@styled
def draw_windows(readings: Readings, title: str) -> Figure:
    """Filtered traces with their windows: a row a band, a column a component."""
    figure, axes = new_figure("recorded", 3 * len(readings), panel_in=(3.4, 1.6), sharex=True)
    panels = [
        (f, code, reading) for f, by_code in readings.items() for code, reading in by_code.items()
    ]
    handles = {}
    for ax, (frequency_hz, code, reading) in zip(axes, panels):
        last_s = max((sum(span) for span in reading.spans_s.values()), default=0) + 10
        shown = (reading.time_s > -10) & (reading.time_s < last_s)
        ax.plot(reading.time_s[shown], reading.filtered[shown], c=BLACK, lw=0.3)
        for wave, colour in zip(WAVES, (BLUE, ORANGE, GREEN)):
            if span_s := reading.spans_s.get(wave):
                handles[WAVES[wave]] = ax.axvspan(
                    span_s[0], sum(span_s), color=colour, alpha=0.4, lw=0
                )
        ax.set_title(f"{SUFFIXES[code]}, {frequency_hz:g} Hz")
    label_outer(axes, "Time after the origin (s)", "Counts")
    figure.suptitle(plain(title), size=9)
    figure.legend(handles.values(), handles.keys(), loc="outside right upper")
    return figure
