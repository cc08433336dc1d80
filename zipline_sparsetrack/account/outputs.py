"""The files that a run writes: none may replace an input, and none may outlive a failed run."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.files import FilePath, write_whole
from zipline_sparsetrack._base.options import Kind, Tag
from zipline_sparsetrack.account.config.reader import saved_outputs
from zipline_sparsetrack.account.config.run_options import RunOptions, resolve_options
from zipline_sparsetrack.account.inputs import account_paths
from zipline_sparsetrack.account.options import OPTIONS, TICKER_LISTS
from zipline_sparsetrack.errors import SettingError, warn
from zipline_sparsetrack.market.parts import index_file, refuse_overwrite
from zipline_sparsetrack.orders.order_files import is_order_output, lots_file, set_aside

_INPUT_PATHS = [n for n, o in OPTIONS.items() if o.kind is Kind.PATH and Tag.OUTPUT not in o.tags]


def input_paths(options: RunOptions) -> list[str | Path | None]:
    """Return all that a run may read, as ``refuse_overwrite`` takes it."""
    values, folder = options.values, options.path("folder")
    named = (values.get(name) for name in _INPUT_PATHS)
    listed = (v for each in named for v in (each if isinstance(each, list | tuple) else [each]))
    return [
        options.config,
        *(Path(each) for each in listed if isinstance(each, str | os.PathLike)),
        *account_paths(None, values.get("trades")),
        folder and index_file(values.get("index"), folder),
        *(word for name in TICKER_LISTS for word in options.get(name)),
    ]


def resolve_for_orders(config: FilePath | None, given: Mapping[str, Any]) -> RunOptions:
    """Return the options of a run that writes orders. If that fails, earlier ones are renamed."""
    try:
        return resolve_options(config, given)
    except BaseException:
        set_aside_earlier(output_paths(RunOptions({**saved_outputs(config), **given})))
        raise


@contextmanager
def guarded_outputs(options: RunOptions) -> Iterator[None]:
    """Refuse outputs that would replace an input. If the block fails, rename earlier orders."""
    outputs = output_paths(options)
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise SettingError(
            f"--report would overwrite the orders in {options.path('report')}. Name another file."
        )
    refuse_overwrite(outputs, input_paths(options))
    try:
        yield
    except BaseException:
        set_aside_earlier(outputs)
        raise


def set_aside_earlier(paths: Iterable[Path]) -> None:
    """Rename those of the files that an earlier run wrote, and say so."""
    for path in paths:
        if path.is_file() and is_order_output(path):
            _warn_of_renaming(path, set_aside(path))


def write_outputs(contents: Mapping[Path, bytes], saved: AbstractContextManager[object]) -> None:
    """Enter ``saved``, which saves the run, and write the run's files in their order.

    Their old versions are renamed first, so that none is taken for today's if the run is killed.
    """
    earlier = {path: set_aside(path) for path in reversed(list(contents)) if path.is_file()}
    try:
        with saved:
            for path, content in contents.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                write_whole(path, content, private=True)
    except BaseException:
        for path, renamed in earlier.items():
            _warn_of_renaming(path, renamed)
        raise
    for renamed in earlier.values():
        renamed.unlink()


def _warn_of_renaming(path: Path, renamed: Path) -> None:
    warn(f"The orders in {path} were from an earlier run, so it is now {renamed}.")


def output_paths(options: RunOptions) -> list[Path]:
    """Return the files that a run writes: the orders, the lots to sell and the page."""
    out = options.path("out")
    return [path for path in (out, out and lots_file(out), options.path("report")) if path]
