"""XML as brokers and funds write it, and the workbooks of Excel 2003 that are written in it."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, iterparse
from xml.sax.saxutils import escape

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables import size_limits

_SS = "{urn:schemas-microsoft-com:office:spreadsheet}"
_WORKBOOK = re.compile(rb"<(\w{1,9}:)?Workbook\s")
_MAX_DEPTH = 50  # of elements within each other; neither format needs more than about ten
_MIN_CELL_LIMIT = 10**7  # blank cells take no room in the file, so even a small one may have many
_CDATA = re.compile(r"<!\[CDATA\[(.*?)(?:\]\]>|\Z)", re.DOTALL)
_NOT_CONTENT = re.compile(r"<\?.*?(\?>|\Z)|<!--.*?(-->|\Z)|[\x00-\x08\x0b-\x1f]|&nbsp;", re.DOTALL)
_BARE_MARK = re.compile(r"&(?!(amp|lt|gt|quot|apos|#\d{1,7}|#x[\da-fA-F]{1,6});)|<(?![A-Za-z/!])")


def escaped_xml(data: bytes, path: Path) -> str:
    """Return UTF-8 markup with only elements and text, in which a bare & or < is text too.

    No entity can then be declared, and none but XML's own five can be referred to.
    """
    text = _NOT_CONTENT.sub(" ", _CDATA.sub(lambda found: escape(found[1]), data.decode()))
    if "<!" in text:
        raise DataError(
            f"{path}: expected XML without a DOCTYPE or entities, which are never expanded. "
            "Download it again, or save it as CSV."
        )
    return _BARE_MARK.sub(lambda found: escape(found[0]), text)


def closed_elements(text: str, path: Path, format_name: str) -> Iterator[Element]:
    """Yield each element as its end is read, so that the root comes last."""
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text), ("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > _MAX_DEPTH:
                raise ParseError(f"over {_MAX_DEPTH} levels of elements")
            if event == "end":
                yield element
    except ParseError as error:
        raise DataError(
            f"{path}: cannot be read as {format_name} ({str(error).partition(':')[0]}). "
            "It may be cut short, so download it again."
        ) from None


def is_spreadsheet_xml(start: bytes) -> bool:
    """Tell by its first bytes whether a file is SpreadsheetML 2003, often named ``.xls``."""
    return start.startswith(b"<") and _SS[1:-1].encode() in start and bool(_WORKBOOK.search(start))


def read_spreadsheet_xml(data: bytes, path: Path) -> dict[str, list[list[str]]]:
    """Return each worksheet's rows, by its title."""
    size_limits.refuse_above(size_limits.MAX_WORKBOOK_BYTES, len(data), "bytes", path)
    grids, rows = dict[str, list[list[str]]](), list[list[str]]()
    cells, limit = 0, max(_MIN_CELL_LIMIT, len(data))

    def blanks(element: Element, attribute: str, present: int) -> int:
        """Return how many rows or cells an element skips, and count them towards the limit."""
        nonlocal cells
        written = element.get(_SS + attribute) or element.get(attribute) or "0"
        count = max(int(written) - present, 0) if re.fullmatch("[0-9]{1,9}", written) else limit
        size_limits.refuse_above(limit, cells := cells + count + 1, "cells", path)
        return count

    for element in closed_elements(escaped_xml(data, path), path, "an Excel 2003 XML workbook"):
        if element.tag == f"{_SS}Row":
            row: list[str] = []
            for cell in element.iterfind(f"{_SS}Cell"):
                row += [""] * blanks(cell, "Index", len(row) + 1)
                texts = (text for own in cell.iterfind(f"{_SS}Data") for text in own.itertext())
                row += ["".join(texts), *[""] * blanks(cell, "MergeAcross", 0)]
            rows += [*[[]] * blanks(element, "Index", len(rows) + 1), row]
            element.clear()  # The whole tree would take many times the file's size in memory.
        elif element.tag == f"{_SS}Worksheet":
            title = element.get(f"{_SS}Name") or element.get("Name") or "Sheet"
            grids[f"{title} {len(grids) + 1}" if title in grids else title], rows = rows, []
    return grids
