"""Find and read the files that coda.conf and its catalogues name."""

from pathlib import Path
from typing import Any

from obspy import Stream

from qlib.core.errors import InputError, Rejected
from qlib.read.formats.waveforms import decode
from qlib.read.model import Found
from qlib.read.scan import add_file, list_files


class Files:
    """Names match in any letter case and in any subfolder, as they were written on Windows."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._paths = {f"/{p.relative_to(folder).as_posix()}": p for p in list_files(folder)}
        self._last: tuple[Path, Stream] | None = None

    def find(self, name: str) -> Path | None:
        """The file of that name, or None; a name that fits several raises InputError."""
        name = name.replace("\\", "/").removeprefix("./")
        if (self._folder / name).is_file():
            return self._folder / name
        whole = f"/{name.lower()}"
        last = f"/{name.lower().rsplit('/', 1)[-1]}"
        for fits in (whole.__eq__, lambda key: key.endswith(whole), lambda key: key.endswith(last)):
            matches = [key for key in self._paths if fits(key.lower())]
            if len(matches) > 1:
                raise InputError(
                    f"{name} could be {matches[0][1:]} or {matches[1][1:]}; give its folder."
                )
            if matches:
                return self._paths[matches[0]]
        return None

    def traces(self, names: list[str], station: str) -> list[Any]:
        """One station's traces from the first of these files that exists."""
        path = next(filter(None, (self.find(name) for name in names if name)), None)
        if path is None:
            raise Rejected(f"no waveform: {names[0]} is not there")
        if not self._last or self._last[0] != path:
            self._last = path, _read(path)
        stream = self._last[1]
        if len(codes := {trace.stats.station for trace in stream}) == 1:
            return list(stream)  # recorders abbreviate their station's code
        if station.upper() not in {code.upper() for code in codes}:
            raise Rejected(
                f"no waveform: {path.name} holds {', '.join(sorted(codes))}, not {station}"
            )
        return [trace for trace in stream if trace.stats.station.upper() == station.upper()]


def _read(path: Path) -> Stream:
    found = Found()
    add_file(path, path.name, "auto", found)
    if not found.segments:
        raise Rejected(
            f"no waveform: {path.name}, {found.files[-1]['problem'] or 'not a waveform file'}"
        )
    try:
        parts = dict.fromkeys((segment.path, segment.format) for segment in found.segments)
        return Stream([trace for part in parts for trace in decode(*part)]).merge(-1)
    except Exception as error:  # decoders raise every kind
        raise Rejected(f"no waveform: {path.name} cannot be decoded ({error})") from None
