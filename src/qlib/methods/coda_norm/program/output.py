"""A station's workbook and figures, with the regression that CodaNorm left to its users."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from math import isnan, nan, sqrt
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from obspy.geodetics import gps2dist_azimuth, locations2degrees
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from qlib.core.errors import Rejected
from qlib.core.figures.style import label_outer, new_figure, plain, styled
from qlib.core.measurements import Measurements
from qlib.core.methods import BLACK, BLUE, GREEN, ORANGE
from qlib.core.q.result import QResult
from qlib.methods.coda_norm.estimator import coda_norm
from qlib.methods.coda_norm.program.amplitudes import SUFFIXES, WAVES, Reading, read_component
from qlib.methods.coda_norm.program.files import Files
from qlib.methods.coda_norm.program.settings import Settings
from qlib.read.formats.codanorm import Entry, Station
from qlib.read.text import number

Readings = dict[float, dict[str, Reading]]  # by frequency, then component
_NUMERIC = ("LAT", "LON", "K")


def _geometry(station: Station, entry: Entry) -> dict[str, float]:
    ends = station.latitude, station.longitude, entry.event.latitude, entry.event.longitude
    metres, out_deg, back_deg = gps2dist_azimuth(*ends)
    distances = {"DIST_KM": metres / 1000, "DIST_DEGR": float(locations2degrees(*ends))}
    return distances | {"AZIMUTH_AB": out_deg, "AZIMUTH_BA": back_deg}


def read_event(files: Files, station: Station, entry: Entry, settings: Settings) -> Readings:
    """Every band and component of one catalogue line; what cannot be measured is flagged."""
    readings: Readings = defaultdict(dict)
    low_km, high_km = settings.distance_km
    in_range = low_km <= _geometry(station, entry)["DIST_KM"] <= high_km
    for band in settings.bands:
        for code in SUFFIXES:
            try:
                traces = files.traces([entry.waveform_file, station.waveforms], station.code)
                reading = read_component(traces, code, entry, band, settings)
            except Rejected as reason:
                reading = Reading(flags=dict.fromkeys(WAVES, str(reason)))
            if not in_range:
                reading.flags = dict.fromkeys(WAVES, "outside mindist to maxdist") | reading.flags
            readings[band.centre_hz][code] = reading
    return readings


def sheet_row(station: Station, entry: Entry, readings: dict[str, Reading]) -> dict[str, Any]:
    """CodaNorm's columns, then FLAGS."""
    row: dict[str, Any] = {**entry.cells, **_geometry(station, entry)}
    flagged = defaultdict(list)
    for code, reading in readings.items():
        row |= {f"{wave}_{SUFFIXES[code]}": reading.amplitudes.get(wave, nan) for wave in WAVES}
        for flag in dict.fromkeys(reading.flags.values()):
            flagged[flag].append(SUFFIXES[code])
    flags = [
        flag if len(where) == len(SUFFIXES) else f"{flag} ({', '.join(where)})"
        for flag, where in flagged.items()
    ]
    return row | {"FLAGS": "; ".join(flags)}


def regression_rows(station: Station, entry: Entry, readings: Readings) -> Iterator[dict[str, Any]]:
    """The same event as rows of measurements."""
    distance_km = _geometry(station, entry)["DIST_KM"]
    for frequency_hz, by_code in readings.items():
        for code, reading in by_code.items():
            for wave in "PS":
                row: dict[str, Any] = {
                    "event": entry.event.name,
                    "record": entry.event.name,
                    "station": station.code,
                }
                row |= {
                    "wave": wave,
                    "component": code,
                    "frequency_hz": frequency_hz,
                    "distance_km": distance_km,
                }
                row["reason"] = reading.flags.get(wave) or reading.flags.get("C", "")
                if not row["reason"]:
                    # As energy, since the window may lengthen with distance.
                    row["amplitude"] = reading.rms[wave] * sqrt(reading.spans_s[wave][1])
                    row |= {
                        "coda_amplitude": reading.rms["C"],
                        "lapse_s": round(reading.spans_s["C"][0]),
                    }
                yield row


def regress(rows: pd.DataFrame, settings: Settings) -> dict[tuple[str, str], QResult]:
    """Q by wave and component, from ln(A r / Ac) against epicentral distance."""
    frequencies_hz = tuple(band.centre_hz for band in settings.bands)
    results = {}
    velocities = settings.velocity_km_s
    for (wave, code), group in rows[rows.component.isin(list(settings.components))].groupby(
        ["wave", "component"]
    ):
        measured = Measurements(
            f"coda_norm_{wave.lower()}", "paper", "recorded", frequencies_hz, group
        )
        results[wave, SUFFIXES[code]] = coda_norm(
            measured, vs_km_s=velocities["S"], vp_km_s=velocities["P"]
        )
    return results


def q_sheet(results: dict[tuple[str, str], QResult]) -> pd.DataFrame:
    """One row a wave, component and band, with the power law or the reason for having no Q."""
    rows = []
    for (wave, component), result in results.items():
        law = asdict(result.power_law) if result.power_law else {}
        note = result.skipped or " ".join(result.notes)
        for band in result.table.drop(columns=["method", "estimator"]).to_dict("records") or [{}]:
            rows.append({"wave": wave, "component": component} | band | law | {"note": note})
    return pd.DataFrame(rows)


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
