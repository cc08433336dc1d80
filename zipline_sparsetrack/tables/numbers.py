"""A column of numbers, with any decimal mark, thousands mark, currency sign or K, M, B suffix."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zipline_sparsetrack.tables.sheets import HEAD_ROWS
from zipline_sparsetrack.tables.table import AmbiguousError, Table, unanimous

LARGEST = 1e20  # above any market cap in any currency, so what is larger stands for infinity
# The last is how a fund writes its smallest weights, as in <0.01%, which gives no number.
_BLANK = r"^(\p{Pd}*|\.|n[/.]?a\.?|nan|null|none|nd|#n/?a.*|<na>|missing|<0[.,]\d+)$"
_CURRENCY = r"(?i:(us|hk|[acr])?\p{Sc}|usd|eur|gbp|gbx|chf|cad|aud|jpy|hkd|sek|kr)"
_FORMATTING = rf"{_CURRENCY}|[\s\p{{Z}}\p{{Cf}}'\x{{2019}}%=\"]"
_SUFFIXES = {"k": 1e3, "m": 1e6, "b": 1e9, "t": 1e12}
_OTHER = {".": ",", ",": "."}
_DECIMAL_POINT = re.compile(r"\.(\d\d?|\d{4,})$")
_DIGITS = 10  # decimals kept after scaling, which would otherwise turn 100 into 100.00000000000001
_ZERO = pa.scalar(0, pa.int32())


def _pattern(mark: str) -> str:
    """Match a number with this decimal mark. Groups of two are as written in India."""
    group = f"[{_OTHER[mark]}]"
    whole = rf"\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}}"
    return rf"^[-+]?(({whole})([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?[kmbt]?$"


def numbers(table: Table, col: int, codes: bool = False, counts: bool = False) -> np.ndarray:
    """Return a column as floats, with NaN for a blank.

    With ``codes``, a lone letter is a blank too, as in CRSP. ``counts`` says that the column
    holds numbers of shares, where a comma in a comma-separated file marks thousands.
    """
    values = _parse_unformatted(table, col)
    if values is None:
        values = _parse_formatted(table, col, codes, counts)
    table.refuse(np.abs(values) > LARGEST, col, "a finite number", "Fix or clear the cell.")
    return _in_usual_unit(table, col, values)


def _in_usual_unit(table: Table, col: int, values: np.ndarray) -> np.ndarray:
    """Apply the layout's scale, for a source that writes prices in cents or in billionths."""
    if layout := table.layout:
        for meaning, scale in layout.scale.items():
            if col in table.meanings.get(meaning, ()) and (abs(values) >= layout.scale_from).any():
                return (values * scale).round(_DIGITS)
    return values


def holds_numbers(table: Table, col: int) -> bool:
    """Tell whether a wide table's column holds numbers or blanks, and not remarks."""
    if table.columns[col].type != pa.string() or _parse_unformatted(table, col) is not None:
        return True
    cells = _strip_formatting(table.texts(col).unique())
    if _matches(cells, r"^-?[\d.,]+(e[-+]?\d+)?[kmbt]?$").any() or _matches(cells, _BLANK).all():
        return True
    table.note(
        "info", "skipped", f'the column "{table.header[col]}" has no numbers, so is not read.'
    )
    return False


def _parse_unformatted(table: Table, col: int) -> np.ndarray | None:
    """Parse a column that is typed or unformatted, or return None. This is the fast path."""
    column = table.columns[col]
    if column.type == pa.string():
        if not (table.sheet.comma_free and table.options.decimal != ",") and _may_group(column):
            return None
        if len(column) and str(column[0]).startswith("$"):
            column = pc.ascii_ltrim(column, "$")
        empty = pc.equal(pc.binary_length(column), _ZERO)
        if pc.any(empty).as_py():
            column = pc.if_else(empty, None, column)
    elif not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
        return None
    try:
        column[:1].cast(pa.float64(), safe=False)  # failing costs by the row, so try one first
        return np.require(column.cast(pa.float64(), safe=False).to_numpy(), requirements="W")
    except pa.ArrowInvalid:
        return None


def _may_group(column: pa.ChunkedArray) -> bool:
    """Tell whether the points in a column could be marking thousands, as in 1.234."""
    if any(_DECIMAL_POINT.search(cell or "") for cell in column[:HEAD_ROWS].to_pylist()):
        return False
    return bool(pc.any(pc.match_substring(column, ".")).as_py())


def _parse_formatted(table: Table, col: int, codes: bool, counts: bool) -> np.ndarray:
    """Parse a column whose numbers have separators, currency signs or suffixes."""
    coded = table.texts(col).dictionary_encode()
    rows, cells = coded.indices.to_numpy(), _strip_formatting(coded.dictionary)
    blank = _matches(cells, _BLANK)
    if codes:
        blank = blank | _matches(cells, r"^\.?[a-z]$")
    fits = {mark: _matches(cells, _pattern(mark)) for mark in _OTHER}
    mark = _required_mark(fits)
    if mark:
        table.conventions.decimal.add(mark)
    else:
        marked = fits["."] & _matches(cells, "[.,]")
        mark = _choose_mark(table, col, marked[rows], counts) if marked.any() else "."
    expected = "a number with a decimal comma" if mark == "," else "a number"
    table.refuse(~(fits[mark] | blank)[rows], col, expected, "Fix or clear the cell.")
    if mark == ",":
        table.note("info", "numbers", "numbers read with a decimal comma.")
    digits = pc.replace_substring(pc.replace_substring(cells, _OTHER[mark], ""), mark, ".")
    digits = pc.if_else(pa.array(blank), None, pc.utf8_rtrim(digits, "".join(_SUFFIXES)))
    values = np.array(digits.cast(pa.float64()).to_numpy(zero_copy_only=False))
    for suffix, scale in _SUFFIXES.items():
        values[np.asarray(pc.ends_with(cells, suffix))] *= scale
    return values[rows]


def _strip_formatting(cells: pa.Array) -> pa.Array:
    """Strip all but sign, digits, marks and suffix. Accountants write -5 as (5) or 5-."""
    if _matches(cells, r"[^\d.,]").any():
        cells = pc.utf8_lower(pc.utf8_normalize(cells, "NFKC"))
        for pattern, replacement in (
            (_FORMATTING, ""),
            (r"^[\x{2212}\x{2013}]", "-"),
            (r"^(?:\((.+)\)|([\d.,]+)-)$", r"-\1\2"),
        ):
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def _matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(cells, pattern))


def _required_mark(fits: dict[str, np.ndarray]) -> str | None:
    """Return the decimal mark that more cells need, or None if every cell reads both ways."""
    point, comma = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
    return None if not point + comma else "," if comma > point else "."


def _choose_mark(table: Table, col: int, marked: np.ndarray, counts: bool) -> str:
    """Choose the decimal mark for 1,234: by the other columns, the option, then other files."""
    if "decimal" not in table.inferred:
        texts = [
            table.texts(other).unique()
            for other, column in enumerate(table.columns)
            if column.type == pa.string()
        ]
        cells = _strip_formatting(pa.concat_arrays([table.texts(col), *texts]))
        table.inferred["decimal"] = _required_mark(
            {mark: _matches(cells, _pattern(mark)) for mark in _OTHER}
        )
    if mark := table.inferred["decimal"] or table.options.decimal:
        return mark
    row, delimiter = int(marked.argmax()), table.sheet.delimiter
    has_comma = _matches(table.texts(col), ",").any()
    if (counts and delimiter == ",") if has_comma else delimiter != ";":
        return "."
    if mark := unanimous(table.conventions.decimal):
        table.note("info", "numbers", f'"{mark}" read as the decimal mark, as in the other files.')
        return mark
    remedy = "Say which is the decimal mark with --decimal . or --decimal , (in Python, decimal=)."
    raise AmbiguousError(table.cell_message(row, col, "a number that reads one way only", remedy))
