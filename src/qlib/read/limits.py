"""Limits on size, checked before anything is parsed."""

from qlib.core.errors import InputError

TABLE_BYTES = 50_000_000
AMPLITUDE_BYTES = 400_000_000
METADATA_BYTES = 200_000_000
WAVEFORM_BYTES = 2_000_000_000
ARCHIVE_BYTES = 1_000_000_000
ARCHIVE_MEMBERS = 20_000


def require_size(size_bytes: int, limit_bytes: int, source: str, what: str) -> None:
    """Refuse a file past its limit."""
    if size_bytes > limit_bytes:
        raise InputError(
            f"{source} holds {size_bytes / 1e6:.0f} MB; the limit for {what} is "
            f"{limit_bytes / 1e6:.0f} MB. Split it into several files."
        )
