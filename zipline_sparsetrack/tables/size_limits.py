"""Limits on input. The Russell 3000 over 30 years is about 10,000 symbols and 3 GB."""

from zipline_sparsetrack.errors import DataError

MAX_BYTES = 8 * 10**9  # of one file, on disk or unpacked
MAX_WORKBOOK_BYTES = 10**9  # unpacked; a worksheet ends at about a million rows anyway
MAX_EXPANSION = 200  # prices compress about 5 to 1, so a file far beyond that holds none
SMALL_BYTES = 50 * 10**6  # harmless to unpack, however well it is compressed
MAX_SYMBOLS = 50_000  # all of CRSP since 1925 is under 40,000
MAX_CELLS = 10**9  # of one table, which is 8 GB of numbers


def unpacked_limit(packed: int, limit: int) -> int:
    """Return the most bytes that a file of this size may unpack to."""
    return min(limit, max(SMALL_BYTES, MAX_EXPANSION * packed))


def refuse_above(limit: int, count: int, unit: str, where: object) -> None:
    """Raise if a count is past its limit."""
    if count > limit:
        raise DataError(
            f"{where}: expected at most {limit:,} {unit}, got more. "
            "Keep only the stocks and years that you need."
        )


def limit_symbols(count: int, where: object) -> None:
    """Raise if there are too many symbols."""
    refuse_above(MAX_SYMBOLS, count, "symbols", where)
