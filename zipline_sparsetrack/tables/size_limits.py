"""Limits on input. The Russell 3000 over 30 years is about 10,000 symbols and 3 GB."""

from collections.abc import Iterator
from contextlib import contextmanager

from zipline_sparsetrack._base.machine import usable_memory
from zipline_sparsetrack.errors import DataError

MAX_BYTES = 8 * 10**9  # of one file, on disk or unpacked
MAX_WORKBOOK_BYTES = 10**9  # unpacked; a worksheet ends at about a million rows anyway
MAX_EXPANSION = 200  # prices compress about 5 to 1, so a file far beyond that holds none
SMALL_BYTES = 50 * 10**6  # harmless to unpack, however well it is compressed
MAX_SYMBOLS = 50_000  # all of CRSP since 1925 is under 40,000
MAX_CELLS = 10**9  # of one table, which is 8 GB of numbers
# The least memory that reading takes: for each byte of a file, for each byte of a folder whose
# files are read one at a time, and for each cell of a table with the copies made of it.
_MEMORY_PER_BYTE, _MEMORY_PER_FOLDER_BYTE, _MEMORY_PER_CELL = 5, 2, 40
_REMEDY = "Keep only the stocks and years that you need."


def unpacked_limit(packed: int, limit: int) -> int:
    """Return the most bytes that a file of this size may unpack to."""
    return min(limit, max(SMALL_BYTES, MAX_EXPANSION * packed))


def refuse_above(limit: int, count: int, unit: str, where: object) -> None:
    """Raise if a count is past its limit."""
    if count > limit:
        raise DataError(f"{where}: expected at most {limit:,} {unit}, got more. {_REMEDY}")


def limit_symbols(count: int, where: object) -> None:
    """Raise if there are too many symbols."""
    refuse_above(MAX_SYMBOLS, count, "symbols", where)


def limit_bytes(limit: int, count: int, unit: str, where: object) -> None:
    """Raise if a file is past its limit, or too large for the memory that is left."""
    refuse_above(limit, count, unit, where)
    _require_memory(count * _MEMORY_PER_BYTE, f"{count:,} {unit}", where)


def limit_folder(total_bytes: int, where: object) -> None:
    """Raise if a folder's files together are too large for the memory that is left."""
    _require_memory(total_bytes * _MEMORY_PER_FOLDER_BYTE, f"{total_bytes:,} bytes", where)


def limit_cells(count: int, unit: str, where: object) -> None:
    """Raise if a table has too many cells, in all or for the memory that is left."""
    refuse_above(MAX_CELLS, count, unit, where)
    _require_memory(count * _MEMORY_PER_CELL, f"{count:,} {unit}", where)


@contextmanager
def within_memory(where: object) -> Iterator[None]:
    """Turn a lack of memory that the limits did not foresee into an error that names the input."""
    try:
        yield
    except MemoryError:
        raise DataError(f"{where}: too large for the memory that is left. {_REMEDY}") from None


def _require_memory(needed: int, size: str, where: object) -> None:
    if needed > SMALL_BYTES and needed > (left := usable_memory()):
        raise DataError(
            f"{where}: reading {size} takes at least {needed / 1e9:,.1f} GB of memory, and "
            f"{left / 1e9:,.1f} GB is left. {_REMEDY}"
        )
