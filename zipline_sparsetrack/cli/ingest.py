"""Store a market folder as a Zipline bundle."""

import argparse
from pathlib import Path

from zipline_sparsetrack.cli.flags import add_reading, folder_options
from zipline_sparsetrack.cli.printing import print_findings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("folder", type=Path, help="a market folder")
    parser.add_argument("-b", "--bundle", required=True, help="name to give the bundle")
    parser.add_argument(
        "--no-register", action="store_true", help="leave Zipline's extension.py as it is"
    )
    add_reading(parser)


def run(args: argparse.Namespace) -> None:
    """Ingest the folder, and say what was found in it and how to use it."""
    from zipline_sparsetrack.plugin.bundle.ingest import ingest_folder

    written = ingest_folder(args.folder, args.bundle, **folder_options(args))
    print_findings(list(written.findings), brief=True)
    index = f"the index as {written.index_symbol}" if written.index_symbol else "no index"
    print(
        f"Bundle {args.bundle}: {written.stocks} stocks and {index}, "
        f"{written.first:%Y-%m-%d} to {written.last:%Y-%m-%d}."
    )
    if args.no_register or not _register():
        print("Zipline's own command finds it with: zipline -e zipline_sparsetrack.extension ...")
    if written.calendar != "XNYS":
        print(f"zipline run needs --trading-calendar {written.calendar}; sparsetrack remembers it.")


def _register() -> bool:
    from zipline_sparsetrack.plugin.bundle.ingest import EXTENSION_LINE, add_to_extension

    try:
        if path := add_to_extension():
            print(f"Added '{EXTENSION_LINE}' to {path}, so that Zipline finds the bundle.")
    except OSError as error:
        print(f"Could not add to {error.filename}: {error.strerror}.")
        return False
    return True
