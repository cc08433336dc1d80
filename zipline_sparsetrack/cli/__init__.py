"""The ``sparsetrack`` command: it parses, calls and prints.

A command is a module here with a one-line docstring, ``add_arguments(parser)`` and ``run(args)``.
It imports its work inside ``run``, so that ``--help`` loads no library.
"""

import argparse
import atexit
import gc
import io
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any, NoReturn

from zipline_sparsetrack import __version__
from zipline_sparsetrack._base.user_code import user_traceback
from zipline_sparsetrack.cli.printing import printable
from zipline_sparsetrack.errors import SparseTrackError, SparseTrackWarning

COMMANDS = (
    "demo",
    "download",
    "check",
    "ingest",
    "backtest",
    "report",
    "compare",
    "frontier",
    "init",
    "rebalance",
    "status",
    "taxes",
)
_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # Python's own default is 700


class _Parser(argparse.ArgumentParser):
    """A parser whose errors leave out the usage text, which is some 40 lines of flags."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\nFor its usage, run: {self.prog} --help\n")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    parser = _Parser(prog="sparsetrack", description="Hold an index with few stocks.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"{__name__}.{name}")
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


@contextmanager
def _escaped_output() -> Iterator[None]:
    """Print what the console's encoding lacks as an escape, as Python does on stderr."""
    stream = sys.stdout
    if not isinstance(stream, io.TextIOWrapper):
        yield
        return
    errors = stream.errors
    stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        with suppress(OSError):  # This flushes the stream, whose reader may have gone.
            stream.reconfigure(errors=errors)


@_escaped_output()
def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    args = build_parser().parse_args(argv)
    if argv is None:
        # This is the whole process. Most of its objects come from imports and last to its end, so
        # frequent searches for garbage would only slow it, and a last one would delay its exit.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, warnings.showwarning)
            return _run_command(args)
    except SparseTrackError as error:
        lines = map(printable, str(error).split("\n"))
        print("error:", "\n".join(lines), file=sys.stderr)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        pass
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"error: {where}{error.strerror or error}. Check the path.", file=sys.stderr)
    except MemoryError:
        print("error: out of memory. Keep only the stocks and years you need.", file=sys.stderr)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return 1


def _run_command(args: argparse.Namespace) -> int:
    """Return the exit status. An exception from the user's own code is shown with its traceback."""
    try:
        return args.run(args) or 0
    except Exception as error:
        if (text := user_traceback(error)) is None:
            raise
        print(text, file=sys.stderr)
        return 1


def _show_warning(usual: Callable[..., None], message: Any, category: type, *where: Any) -> None:
    """Print our own warnings without the source line, which is no use to a user."""
    if issubclass(category, SparseTrackWarning):
        print(f"warning: {printable(str(message))}", file=sys.stderr)
    else:
        usual(message, category, *where)
