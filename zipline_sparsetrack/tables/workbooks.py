"""The cells of Excel workbooks, new and old."""

import io
import json
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables import size_limits

Grids = dict[str, list[Sequence[object]]]  # each worksheet's rows, by its title

_WORKER = Path(__file__).with_name("xls_worker.py")
_TIMEOUT = 60  # seconds; the largest valid .xls takes a few, and a damaged one may never end


def read_xlsx(data: bytes, path: Path) -> Grids:
    """Read with openpyxl. calamine is faster, but one stray cell in a far corner defeats it."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limit = size_limits.unpacked_limit(len(data), size_limits.MAX_WORKBOOK_BYTES)
        size_limits.refuse_above(limit, unpacked, "bytes once unpacked", path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles, which we do not read
            import openpyxl

            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            grids = {}
            for page in book.worksheets:
                page.reset_dimensions()  # some programs write the wrong size
                grids[page.title] = list(page.values)
    except DataError:
        raise
    except Exception as error:  # a damaged workbook can fail in any of openpyxl's parsers
        raise DataError(f"{path}: cannot be read as xlsx ({error}). Save it as CSV.") from None
    return grids


def read_xls(data: bytes, path: Path) -> Grids:
    """Read the format of Excel 97 to 2003, in which index providers still publish."""
    size_limits.refuse_above(size_limits.MAX_WORKBOOK_BYTES, len(data), "bytes", path)
    command = [sys.executable, "-P", str(_WORKER)]  # -P keeps our numbers.py from hiding Python's
    try:
        done = subprocess.run(
            command, input=data, capture_output=True, timeout=_TIMEOUT, check=True
        )
    except (subprocess.SubprocessError, OSError) as error:
        missing = b"ModuleNotFoundError" in (getattr(error, "stderr", None) or b"")
        cause = "python-calamine is not installed" if missing else "it is damaged or locked"
        raise DataError(
            f"{path}: cannot be read as an old Excel file, since {cause}. Save it as .xlsx or CSV."
        ) from None
    return json.loads(done.stdout)
