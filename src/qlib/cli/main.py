"""The `qlib` command."""

import argparse
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from qlib.core.errors import InputError, described


def _add_run(add: Any) -> None:
    add(
        "study",
        metavar="STUDY_OR_NOTEBOOK",
        help="slovenia, virginia, baikal, ionian, compare, scattering, or your own .ipynb",
    )
    add(
        "--data",
        help="a folder, a table of amplitudes or a data set's name (default: the notebook's own "
        "data, which is twin unless you changed it)",
    )
    add("--out", help="result folder (default: results/STUDY/DATA, or results/NOTEBOOK/DATA)")
    add(
        "-p",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a notebook parameter; may be repeated",
    )
    add("--jobs", help="processes to use (default: -1, for all cores)")
    add("--scheduler", metavar="ADDRESS", help="measure on this Dask scheduler")


def _add_fetch(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    source = parser.add_mutually_exclusive_group(required=True)
    add("folder", type=Path, help="the data folder to make, or to complete")
    add("--provider", required=True, help="an FDSN name such as INGV, or a base address")
    source.add_argument("--events", type=Path, metavar="FILE", help="an event table or catalogue")
    source.add_argument("--region", type=float, nargs=3, metavar=("LAT", "LON", "RADIUS_KM"))
    add("--start", help="with --region: the first UTC time")
    add("--end", help="with --region: the last UTC time")
    add("--min-magnitude", type=float, default=2.5, help="with --region (default: 2.5)")
    add("--picks", action="store_true", help="with --region: ask for picks too")
    add("--event-provider", help="where to look events up (default: the provider)")
    add("--max-distance-km", type=float, default=150.0, help="of stations (default: 150)")
    add("--network", default="*")
    add("--station", default="*")
    add("--channel", default="HH?,EH?,BH?,SH?,HN?", help="default: %(default)s")
    add("--date-order", default="auto", choices=("auto", "dmy", "mdy", "ymd"))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("qlib", description="Seismic Q and site response.")
    parser.add_argument("--version", action="version", version=version("qlib-seismic"))
    command = parser.add_subparsers(dest="command", required=True).add_parser
    _add_run(command("run", help="run a notebook and write its result folder").add_argument)

    add = command("check", help="what a folder holds, and which methods it serves").add_argument
    add("folder")
    add("--units", default="auto", help="of samples that are already ground motion")
    add("--date-order", default="auto", choices=("auto", "dmy", "mdy", "ymd"))

    command("init", help="copy the notebooks out, for editing").add_argument("folder", type=Path)
    _add_fetch(command("fetch", help="make a data folder from an FDSN provider"))

    add = command(
        "download", help="download example data sets to QLIB_DATA or data/raw"
    ).add_argument
    add("names", nargs="*", metavar="NAME", help="default: all")

    add = command("index", help="write index.html for a folder of results").add_argument
    add("folder", type=Path, nargs="?", default=Path("results"))

    add = command("codanorm", help="run a CodaNorm settings file").add_argument
    add("conf", type=Path, help="coda.conf, in either dialect")
    add("--out", type=Path, help="default: results/codanorm/FOLDER")

    add = command("baikal2gse", help="convert Baikal-5 files to GSE2").add_argument
    add("paths", type=Path, nargs="+", metavar="PATH", help="files or folders")
    add("-o", "--out", type=Path, required=True, metavar="DIR")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 for success, 1 if part of the work failed, 2 for input that cannot be used."""
    arguments = vars(_parser().parse_args(argv))
    name = arguments.pop("command")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack the letters of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that we clean up
    try:
        # Each command is the function of its name in the module of its name.
        return int(getattr(import_module(f"qlib.cli.{name}"), name)(**arguments) is False)
    except (InputError, OSError) as error:
        print(f"qlib: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("qlib: interrupted; earlier results are untouched.", file=sys.stderr)
        return 130
    except Exception as error:
        if os.environ.get("QLIB_DEBUG"):
            raise
        advice = "This is a fault of qlib: please report it, with the output under QLIB_DEBUG=1."
        print(f"qlib: {described(error)}. {advice}", file=sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, previous)
