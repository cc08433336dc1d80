"""What the tracker takes from Zipline's own command, and how its errors are shown there."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click
import zipline
from zipline.extensions import Namespace

from zipline_sparsetrack.errors import SettingError, SparseTrackError

KEY_PREFIX = "sparsetrack."


@contextmanager
def errors_as_messages() -> Iterator[None]:
    """Under Zipline's own command, show our errors as messages rather than tracebacks."""
    try:
        yield
    except SparseTrackError as error:
        if _zipline_command() is None:
            raise
        raise click.ClickException(str(error)) from error


def extension_keys() -> dict[str, Any]:
    """Return what was given as ``zipline -x sparsetrack.KEY=VALUE``."""
    keys = getattr(zipline.extension_args, KEY_PREFIX.rstrip("."), None)
    if isinstance(keys, str):
        raise SettingError(f"Expected -x {KEY_PREFIX}KEY=VALUE, got -x sparsetrack={keys}.")
    given = {} if keys is None else vars(keys)
    # Zipline nests a key with a further dot, as in ``sparsetrack.costs.impact``.
    return {name: dict(vars(v)) if isinstance(v, Namespace) else v for name, v in given.items()}


def has_no_benchmark_flag() -> bool:
    """Tell whether the run was started with ``zipline run --no-benchmark``."""
    command = _zipline_command()
    return bool(command and command.params.get("no_benchmark"))


def _zipline_command() -> click.Context | None:
    """Return the click command that is running if it is Zipline's, and not one of the user's."""
    context = click.get_current_context(silent=True)
    if context is None or context.command.callback is None:
        return None
    # Under ``python -m zipline`` the module is named __main__, so only its package tells.
    namespace = getattr(inspect.unwrap(context.command.callback), "__globals__", {})
    return context if namespace.get("__package__") == zipline.__name__ else None
