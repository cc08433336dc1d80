"""The folder ``history`` beside an account's TOML file, with a folder for each run.

It holds no table, so a market folder or a folder of exports that contains it reads the same.
"""

import json
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from zipline_sparsetrack._base.files import write_whole
from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.account.history.masking import masked
from zipline_sparsetrack.account.history.run import HISTORY_FORMAT, Run, run_from
from zipline_sparsetrack.errors import DataError

RUN_FILE, PAGE_FILE = "run.json", "orders.html"
_RUN_NAME = re.compile(r"(?P<number>\d{4,})_\d{4}-\d\d-\d\d_(?P<config>.+)")
_MAX_BYTES = 50 * 2**20  # a run with 100,000 lots is a fifth of this


def history_folder(config: Path) -> Path:
    return config.parent / "history"


def is_in_history(path: Path, config: Path) -> bool:
    return path.resolve().is_relative_to(history_folder(config).resolve())


def config_name(config: Path) -> str:
    """Return what a TOML file's runs are called."""
    return masked(config.stem)


def other_configs(config: Path) -> set[str]:
    """Return the names of the files beside a TOML file, whose runs are their own."""
    files = [file for file in config.parent.iterdir() if file.suffix in (".toml", config.suffix)]
    return {config_name(file) for file in files if file.is_file()} - {config_name(config)}


def read_runs(config: Path) -> tuple[list[Run], list[Finding]]:
    """Return the runs, oldest first, apart from those of the other TOML files in the folder.

    An account's runs belong to the file that made the last of them, since a file may be renamed.
    """
    runs, damaged, others = [], [], other_configs(config)
    for _, name, folder in _run_folders(config):
        try:
            runs.append(_read_run(folder / RUN_FILE, name))
        except (OSError, KeyError, TypeError, ValueError, ArithmeticError, RecursionError) as error:
            if name in others:
                continue
            if isinstance(error, DataError):
                raise
            damaged.append(folder.name)
    owners = {run.series: run.config for run in runs}
    runs = [run for run in runs if owners[run.series] not in others]
    if not damaged:
        return runs, []
    text = (
        f"The history leaves out {abbreviate(damaged)}, whose {RUN_FILE} is damaged or missing, so "
        "it may miss a trade. Restore it from a backup, or move that folder out of history."
    )
    return runs, [Finding("warning", "history", text, tuple(damaged))]


@contextmanager
def stored_run(config: Path, run: Run, files: Mapping[str, bytes]) -> Iterator[Path]:
    """Add a run's folder in one step, and take it away again if the block fails."""
    history = history_folder(config)
    draft = history / f".{uuid.uuid4().hex}.draft"
    try:
        draft.mkdir(parents=True)
        for name, content in files.items():
            write_whole(draft / name, content)
        number = max((number for number, _, _ in _run_folders(config)), default=0) + 1
        folder = draft.rename(history / f"{number:04d}_{run.day:%Y-%m-%d}_{config_name(config)}")
    except OSError as error:
        raise DataError(
            f"{history}: the run could not be saved here ({error.strerror}), so there are no "
            "orders. Make it a folder that can be written to, and run again."
        ) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    try:
        yield folder
    except BaseException:
        shutil.rmtree(folder.rename(draft), ignore_errors=True)
        raise


def _run_folders(config: Path) -> list[tuple[int, str, Path]]:
    """Return each run's number, TOML file and folder. Anything else there is the user's own."""
    history = history_folder(config)
    entries = history.iterdir() if history.is_dir() else ()
    named = ((_RUN_NAME.fullmatch(entry.name), entry) for entry in entries if entry.is_dir())
    return sorted((int(name["number"]), name["config"], entry) for name, entry in named if name)


def _read_run(file: Path, config: str) -> Run:
    if file.stat().st_size > _MAX_BYTES:
        raise ValueError(file)
    data = json.loads(file.read_bytes())
    if data["format"] > HISTORY_FORMAT:
        raise DataError(
            f"{file}: expected a run of format {HISTORY_FORMAT}, got format {data['format']}, from "
            "a newer version. Upgrade zipline-sparsetrack. Nothing was changed in the history."
        )
    return run_from(data, config)
