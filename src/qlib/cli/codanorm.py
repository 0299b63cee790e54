"""`qlib codanorm`: run a CodaNorm settings file."""

import re
from collections import defaultdict
from pathlib import Path

import pandas as pd

from qlib.core.errors import InputError
from qlib.core.progress import progress
from qlib.methods.coda_norm.program.files import Files
from qlib.methods.coda_norm.program.output import (
    draw_windows,
    q_sheet,
    read_event,
    regress,
    regression_rows,
    sheet_row,
    write_workbook,
)
from qlib.methods.coda_norm.program.settings import Settings, interpret
from qlib.read.formats.codanorm import Station, read_catalogue, read_settings
from qlib.report import folder


def _default_out(home: Path) -> Path:
    out = Path("results", "codanorm", home.name)
    return home.with_name(f"{home.name}-codanorm") if out.resolve().is_relative_to(home) else out


def _run_station(files: Files, station: Station, settings: Settings, stage: Path) -> list[str]:
    """Write one station's workbook, and return what to tell the user."""
    if not (path := files.find(station.catalogue)):
        raise InputError(
            f"The catalogue {station.catalogue} of station {station.code} is not there."
        )
    if not (entries := read_catalogue(path, path.name)):
        raise InputError(f"{path.name} lists no event.")
    name = re.sub(r"[^\w-]", "_", station.code)
    sheets = defaultdict(list)
    rows = []
    measured = 0
    flags: dict[str, None] = {}
    for entry in progress(entries, station.code):
        readings = read_event(files, station, entry, settings)
        rows += list(regression_rows(station, entry, readings))
        for frequency_hz, by_code in readings.items():
            sheets[f"{frequency_hz:g}"].append(row := sheet_row(station, entry, by_code))
            flags |= {
                f"  {entry.event.name}: {flag}": None for flag in row["FLAGS"].split("; ") if flag
            }
        if any(r.amplitudes for by_code in readings.values() for r in by_code.values()):
            measured += 1
            if settings.plot:
                figure = draw_windows(readings, f"{entry.event.name} at {station.code}")
                figure.savefig(stage / f"{name}_{entry.event.name}.png", dpi=120)
    if not measured:
        raise InputError(f"No event of {path.name} can be measured; {next(iter(flags)).strip()}.")
    results = regress(pd.DataFrame(rows), settings)
    tables = {title: pd.DataFrame(sheet) for title, sheet in sheets.items()}
    write_workbook(tables | {"Q": q_sheet(results)}, stage / f"{name}.xlsx")
    lines = [
        f"{station.code}: {measured} of {len(entries)} events measured, in {name}.xlsx.",
        *list(flags)[:20],
    ]
    if len(flags) > 20:
        lines.append(f"  {len(flags) - 20} more flags are in the workbook.")
    if len(entries) < 3:
        subject = "One event is" if len(entries) == 1 else "Two events are"
        return [*lines, f"  {subject} too few for a Q."]
    return lines + [
        f"  Q{wave.lower()}, {code}: {r.headline()}" for (wave, code), r in results.items()
    ]


def codanorm(conf: Path, out: Path | None) -> None:
    """Write a workbook for each station of a settings file."""
    if not conf.is_file():
        raise InputError(f"The settings file {conf} does not exist.")
    main, stations = read_settings(conf, conf.name)
    try:
        settings = interpret(main)
    except InputError as error:
        raise InputError(f"{conf.name}: {error}") from None
    home = conf.resolve().parent
    files = Files(home)
    out = out or _default_out(home)
    with folder.staged(out) as stage:
        lines = [line for s in stations for line in _run_station(files, s, settings, stage)]
        folder.publish(stage, out, {"study": "codanorm", "parameters": main, "findings": lines})
    if not settings.lapse_s:
        lines.append(
            "The coda window moves with distance, which biases Q. Set Tcoda, or use qlib run "
            "baikal."
        )
    print(*settings.notes, *lines, f"Results: {out}", sep="\n")
