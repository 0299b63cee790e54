"""The `qlib` command."""

import argparse
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from qlib.base.errors import InputError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("qlib", description="Seismic Q and site response.")
    parser.add_argument("--version", action="version", version=version("qlib-seismic"))
    commands = parser.add_subparsers(dest="command", required=True)

    run = commands.add_parser("run", help="run a study's notebook and write its result folder")
    run.add_argument("study", help="slovenia, virginia, baikal, ionian or compare")
    run.add_argument("--data", help="a folder, or the name of a data set (default: twin)")
    run.add_argument("--out", help="result folder (default: results/STUDY/DATA)")
    run.add_argument("-p", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"),
                     help="set a notebook parameter; may be repeated")  # fmt: skip
    run.add_argument("--jobs", help="processes to use; -1 for all cores (default: 1)")
    run.add_argument("--scheduler", metavar="ADDRESS", help="measure on this Dask scheduler")

    init = commands.add_parser("init", help="copy the notebooks into a folder, for editing")
    init.add_argument("folder", type=Path)

    codanorm = commands.add_parser("codanorm", help="run a CodaNorm settings file")
    codanorm.add_argument("conf", type=Path, help="coda.conf, in either dialect")
    codanorm.add_argument("--out", type=Path, help="default: results/codanorm/FOLDER")

    convert = commands.add_parser("baikal2gse", help="convert Baikal-5 files to GSE2")
    convert.add_argument("paths", type=Path, nargs="+", metavar="PATH", help="files or folders")
    convert.add_argument("-o", "--out", type=Path, required=True, metavar="DIR")
    return parser


def _dispatch(arguments: argparse.Namespace) -> int:
    # Each command imports only what it needs; papermill and the FDSN client are slow to load.
    if arguments.command == "run":
        from qlib.commands.run import run

        flags = {name: getattr(arguments, name) for name in ("data", "out", "jobs", "scheduler")}
        run(arguments.study, dict(arguments.p) | {k: v for k, v in flags.items() if v is not None})
    elif arguments.command == "init":
        from qlib.commands.run import init

        init(arguments.folder)
    elif arguments.command == "codanorm":
        from qlib.commands.codanorm import codanorm

        codanorm(arguments.conf, arguments.out)
    elif arguments.command == "baikal2gse":
        from qlib.commands.baikal2gse import baikal2gse

        return int(baikal2gse(arguments.paths, arguments.out) > 0)
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 for success, 1 if part of the work failed, 2 for input that cannot be used."""
    arguments = _parser().parse_args(argv)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that we clean up
    try:
        return _dispatch(arguments)
    except (InputError, OSError) as error:
        print(f"qlib: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("qlib: interrupted; earlier results are untouched.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)
