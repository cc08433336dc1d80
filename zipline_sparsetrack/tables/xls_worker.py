"""A program that reads an old Excel workbook from its input and writes the cells as JSON.

It runs in a process of its own, because on a damaged file calamine can ask for any amount of
memory and then end the whole process. It imports nothing of ours, so that it starts quickly.
"""

import io
import json
import sys
from contextlib import suppress

_MEMORY = 4 * 2**30  # bytes; a full sheet of 65,536 rows by 256 columns needs far less


def main() -> None:
    """Write each worksheet's rows under its name."""
    with suppress(ImportError, ValueError, OSError):  # only some systems can set a limit
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY))
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    grids = {
        name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for name in book.sheet_names
    }
    sys.stdout.write(json.dumps(grids, default=str))


if __name__ == "__main__":
    main()
