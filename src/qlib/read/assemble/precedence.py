"""Which of two sources holds where they disagree. The order of file names never counts."""

from typing import NamedTuple

from qlib.read.model import Found, own_table


class Standing(NamedTuple):
    """What speaks for an entry, the weightiest first. The greater standing holds."""

    own: bool  # in the user's own table
    reviewed: bool
    in_metadata: bool  # it names its network, in a file that is not a waveform's header
    in_table: bool  # any other table may be the user's too
    names_network: bool
    outside_header: bool


class Precedence:
    """Ranks the origins, picks and positions of a folder's files, and notes what it overrules."""

    def __init__(self, found: Found) -> None:
        self._remarks = found.remarks
        kinds = "table", "codanorm settings"
        self._tables = {entry["file"] for entry in found.files if entry["kind"] in kinds}

    def is_table(self, source: str) -> bool:
        """Whether a file, or a sheet of one, was read as a table."""
        return source in self._tables or source.rpartition(" [")[0] in self._tables

    def standing(
        self, source: str, in_header: bool, reviewed: bool = False, network: str = ""
    ) -> Standing:
        """The user's own table, then the reviewed entry, then the one that names the network."""
        in_table = self.is_table(source)
        return Standing(
            own=in_table and bool(own_table(source)),
            reviewed=reviewed,
            in_metadata=bool(network) and not in_header,
            in_table=in_table,
            names_network=bool(network),
            outside_header=not in_header,
        )

    def note(self, what: str, item: str, kept: str, other: str, difference: str) -> None:
        """Say that the file ``kept`` overruled another."""
        self._remarks.append((what, f"{item} from {kept}, not {other} ({difference})"))
