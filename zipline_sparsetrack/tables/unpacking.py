"""Finding files on disk, unpacking them, and decoding them as UTF-8 text."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO

from zipline_sparsetrack._base.files import files_below
from zipline_sparsetrack._base.findings import FindingLog
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables import size_limits

_TABLE_SUFFIX = re.compile(r"(\.(csv|tsv|txt|parquet|pq|xls[xm]?|[oq]fx|gz|zip))+$", re.IGNORECASE)
_NOT_DATA = re.compile(r"[.~]|__MACOSX$|minute$|(readme|license)\.txt$", re.IGNORECASE)
_BYTE_ORDER_MARKS = (  # UTF-32 first, since its mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SNIFF = 4096  # bytes enough to tell text from binary
_BLOCK = 2**24  # unpacked at a time, so that a limit is noticed soon after it is passed


def stem(path: Path) -> str:
    """Return a file's name without its table and archive suffixes: ``BRK.B`` of BRK.B.csv.gz."""
    return _TABLE_SUFFIX.sub("", path.name)


def is_table(path: Path) -> bool:
    """Tell whether a file's name says that it holds a table."""
    return bool(_TABLE_SUFFIX.search(path.name))


def list_files(path: Path, log: FindingLog) -> list[Path]:
    """Return the file itself, or the tables in a folder and below it, in order of name."""
    if not path.exists():
        raise DataError(f"{path}: no such file or folder. Check the path.")
    if not path.is_dir():
        return [path]
    files = []
    for file in files_below(path):
        if any(map(_NOT_DATA.match, file.relative_to(path).parts)):
            continue
        if is_table(file):
            files.append(file)
        else:
            log.add("info", "skipped", "not named as a table, so not read.", file.name)
    if not files:
        raise DataError(f"{path}: expected .csv, .txt, .gz, .parquet or Excel files, got none.")
    size_limits.refuse_above(size_limits.MAX_SYMBOLS, len(files), "files", path)
    size_limits.limit_folder(sum(file.stat().st_size for file in files if file.exists()), path)
    return files


def load(path: Path, max_bytes: int) -> bytes:
    """Return a file's bytes, out of its gzip or one-file zip if it has one."""
    if not path.exists():
        raise DataError(f"{path}: no such file. Check the path.")
    if path.is_dir():
        raise DataError(f"{path}: expected a file, got a folder. Name one file.")
    size_limits.limit_bytes(max_bytes, path.stat().st_size, "bytes", path)
    data = path.read_bytes()
    try:
        if data.startswith(b"\x1f\x8b"):
            return _unpack(gzip.GzipFile(fileobj=io.BytesIO(data)), len(data), path, max_bytes)
        if data.startswith(b"PK\x03\x04"):
            return _unzip(data, path, max_bytes)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise DataError(f"{path}: cannot be unpacked ({error}). Download it again.") from None
    return data


def _unzip(data: bytes, path: Path, max_bytes: int) -> bytes:
    """Return the one file in an archive. A workbook is an archive too, and stays packed."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "[Content_Types].xml" in archive.namelist():
            return data
        names = [name for name in archive.namelist() if not re.search("^__MACOSX|/$", name)]
        if len(names) != 1:
            raise DataError(
                f"{path}: expected a workbook (.xlsx) or one zipped table, got {len(names)} files. "
                "Unzip it, or save it as CSV."
            )
        return _unpack(archive.open(names[0]), len(data), path, max_bytes)


def _unpack(stream: IO[bytes] | gzip.GzipFile, packed: int, path: Path, max_bytes: int) -> bytes:
    limit = size_limits.unpacked_limit(packed, max_bytes)
    unpacked = io.BytesIO()
    with stream:
        while block := stream.read(_BLOCK):
            unpacked.write(block)
            size_limits.limit_bytes(limit, unpacked.tell(), "bytes once unpacked", path)
    return unpacked.getvalue()


def to_utf8(data: bytes, path: Path, encoding: str | None, log: FindingLog) -> bytes:
    """Return text as UTF-8 with no byte-order mark and with line feeds for line ends."""
    if not data.isascii() or b"\0" in data[:_SNIFF]:
        data = _decode(data, path, encoding, log).replace("\ufeff", "").encode()
    if b"\0" in data:
        raise DataError(f"{path}: expected text, xlsx or Parquet, got other bytes. Save it as CSV.")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.rstrip(b"\x1a")  # the end-of-file mark of DOS


def _decode(data: bytes, path: Path, encoding: str | None, log: FindingLog) -> str:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    even, odd = data[:_SNIFF:2].count(0), data[1:_SNIFF:2].count(0)
    if not marked and abs(even - odd) > min(len(data), _SNIFF) / 4:
        marked = "utf-16-be" if even > odd else "utf-16-le"
    if marked and marked != "utf-8":
        return _decode_as(marked, data, path)
    try:
        return data.decode()
    except UnicodeError:
        if encoding and not marked:
            return _decode_as(encoding, data, path)
    # Tickers, dates and digits are the same in every code page, so only names are at stake.
    text = "not all UTF-8, so read as Windows-1252. If names look wrong, pass --encoding."
    log.add("info", "encoding", text, path.name)
    return re.sub(
        "[\udc80-\udcff]+",
        lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", "replace"),
        data.decode(errors="surrogateescape"),
    )


def _decode_as(encoding: str, data: bytes, path: Path) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError:
        raise DataError(
            f"{path}: expected {encoding} text, got other bytes. Save it as UTF-8."
        ) from None
