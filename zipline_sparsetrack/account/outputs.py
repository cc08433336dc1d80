"""The files that a run writes: none may replace an input, and none may outlive a failed run."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.files import FilePath, write_whole
from zipline_sparsetrack._base.options import Kind, Tag
from zipline_sparsetrack.account.config.household import Scope, readable_outputs, resolve_scope
from zipline_sparsetrack.account.config.run_options import RunOptions
from zipline_sparsetrack.account.history.store import is_in_history
from zipline_sparsetrack.account.inputs import account_paths
from zipline_sparsetrack.account.options import OPTIONS, TICKER_LISTS
from zipline_sparsetrack.errors import SettingError, warn
from zipline_sparsetrack.market.parts import index_file, refuse_overwrite
from zipline_sparsetrack.orders.order_files import is_order_output, lots_file, set_aside

_INPUT_PATHS = [n for n, o in OPTIONS.items() if o.kind is Kind.PATH and Tag.OUTPUT not in o.tags]


def input_paths(scope: Scope) -> Iterator[str | Path | None]:
    """Yield all that a run may read, as ``refuse_overwrite`` takes it."""
    for options in filter(None, (*scope.accounts, scope.shared)):
        values, folder = options.values, options.path("folder")
        named = (values.get(name) for name in _INPUT_PATHS)
        listed = (v for one in named for v in (one if isinstance(one, list | tuple) else [one]))
        yield options.config
        yield from (Path(each) for each in listed if isinstance(each, str | os.PathLike))
        yield from account_paths(None, values.get("trades"))
        yield folder and index_file(values.get("index"), folder)
        yield from (word for name in TICKER_LISTS for word in options.get(name))


def resolve_for_orders(config: FilePath | None, given: Mapping[str, Any]) -> Scope:
    """Return the accounts of a run that writes orders. If that fails, earlier ones are renamed."""
    try:
        return resolve_scope(config, given)
    except BaseException:
        for values in () if given.get("dry_run") else readable_outputs(config, given):
            set_aside_earlier(output_paths(RunOptions(values)))
        raise


@contextmanager
def guarded_outputs(scope: Scope) -> Iterator[None]:
    """Refuse outputs that would replace an input. If the block fails, rename earlier orders."""
    outputs = [path for options in scope.asked for path in output_paths(options)]
    outputs += filter(None, [scope.page])
    others = (output_paths(options) for options in scope.accounts[len(scope.asked) :])
    counts = Counter(path.resolve() for paths in (outputs, *others) for path in paths)
    if twice := [path for path in outputs if counts[path.resolve()] > 1]:
        is_page = twice[0] in (scope.page, *(each.path("report") for each in scope.asked))
        cause = "--report" if is_page else "One account's out"
        raise SettingError(f"{cause} would overwrite the orders in {twice[0]}. Name another file.")
    refuse_overwrite(outputs, input_paths(scope))
    try:
        yield
    except BaseException:
        set_aside_earlier(() if scope.is_dry_run else outputs)
        raise


def refuse_as_output(path: Path, flag: str, scope: Scope) -> None:
    """Refuse a place for another command's file that would change the accounts' own files."""
    refuse_overwrite([path], input_paths(scope))
    for options in scope.accounts:
        is_an_output = path.resolve() in map(Path.resolve, output_paths(options))
        if is_an_output or (options.config and is_in_history(path, options.config)):
            raise SettingError(
                f"{flag}: {path} is where rebalance keeps its own files. Name another place."
            )


def set_aside_earlier(paths: Iterable[Path]) -> None:
    """Rename those of the files that an earlier run wrote, and say so."""
    for path in paths:
        if path.is_file() and is_order_output(path):
            _warn_of_renaming(path, set_aside(path))


def write_outputs(
    contents: Mapping[Path, bytes], saved: Iterable[AbstractContextManager[object]]
) -> None:
    """Enter ``saved``, which saves each account's run, and write the run's files in their order.

    Their old versions are renamed first, so that none is taken for today's if the run is killed.
    """
    earlier = {path: set_aside(path) for path in reversed(list(contents)) if path.is_file()}
    try:
        with ExitStack() as stack:
            for run in saved:
                stack.enter_context(run)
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
