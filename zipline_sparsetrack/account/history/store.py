"""The folder ``history`` beside an account's TOML file, with a folder for each run.

It holds no table, so a market folder or a folder of exports that contains it reads the same.
"""

import json
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from zipline_sparsetrack._base.files import PRIVATE_FOLDER, write_whole
from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.account.history.masking import masked
from zipline_sparsetrack.account.history.run import HISTORY_FORMAT, Run, run_from
from zipline_sparsetrack.errors import DataError

RUN_FILE, PAGE_FILE = "run.json", "orders.html"
_RUN_FILES = "run*.json"  # with any copies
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
    """Return the names of the files beside a TOML file, which share its history."""
    files = [file for file in config.parent.iterdir() if file.suffix in (".toml", config.suffix)]
    return {config_name(file) for file in files if file.is_file()} - {config_name(config)}


def last_household(config: Path) -> Path | None:
    """Return the household's file that an account's last run had, if it had one."""
    names = ((_RUN_NAME.fullmatch(folder.name), folder) for folder in _run_folders(config))
    own = [folder for name, folder in names if name and name["config"] == config_name(config)]
    for folder in sorted(own, key=_number, reverse=True):
        # A damaged run gets its warning when the history is read.
        with suppress(OSError, LookupError, TypeError, ValueError, AttributeError, RecursionError):
            path = json.loads(_content(folder / RUN_FILE))["settings"].get("household")
            return (config.parent / path).resolve() if path else None
    return None


def read_runs(config: Path) -> tuple[list[Run], list[Finding]]:
    """Return the runs of every account, oldest first, whatever their folders are now called.

    A sync tool may have made a second copy of a run's file, of its folder or of the whole history.
    """
    runs, damaged = dict[tuple[int, bytes], Run](), []
    for folder in _run_folders(config):
        name = _RUN_NAME.fullmatch(folder.name)
        files = sorted(folder.glob(_RUN_FILES))
        for file in files or [folder / RUN_FILE] * bool(name):
            try:
                if (key := (_number(folder), _content(file))) not in runs:
                    runs[key] = _run(file, key[1], name["config"] if name else "")
            except DataError:
                raise
            except (OSError, KeyError, TypeError, ValueError, ArithmeticError, RecursionError):
                damaged.append(folder.name)
    ordered = sorted(runs, key=lambda key: (runs[key].ran, runs[key].day, key[0]))
    return [runs[key] for key in ordered], list(_about_damage(damaged))


def _about_damage(damaged: list[str]) -> Iterator[Finding]:
    if not damaged:
        return
    text = (
        f"The history leaves out {abbreviate(damaged)}, whose {RUN_FILE} is damaged or missing, so "
        "it may miss a trade. Restore it from a backup, or move that folder out of history."
    )
    yield Finding("warning", "history", text, tuple(damaged))


@contextmanager
def stored_run(config: Path, run: Run, files: Mapping[str, bytes]) -> Iterator[Path]:
    """Add a run's folder in one step, and take it away again if the block fails."""
    history = history_folder(config)
    draft = history / f".{uuid.uuid4().hex}.draft"
    try:
        draft.mkdir(PRIVATE_FOLDER, parents=True)
        with suppress(OSError):  # Some file systems have no permissions.
            history.chmod(PRIVATE_FOLDER)
        for name, content in files.items():
            write_whole(draft / name, content, private=True)
        number = max(map(_number, _run_folders(config)), default=0) + 1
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


def _run_folders(config: Path) -> list[Path]:
    """Return the folders that may hold a run. Anything else in the history is the user's own."""
    histories = sorted(config.parent.glob(f"{history_folder(config).name}*/"))
    folders = (entry for history in histories for entry in sorted(history.glob("*/")))
    return [folder for folder in folders if not folder.name.startswith(".")]


def _number(folder: Path) -> int:
    """Return a run's number, or 0 if its folder's name has lost it."""
    found = _RUN_NAME.search(folder.name)
    return int(found["number"]) if found else 0


def _content(file: Path) -> bytes:
    if file.stat().st_size > _MAX_BYTES:
        raise ValueError(file)
    return file.read_bytes()


def _run(file: Path, content: bytes, config: str) -> Run:
    data = json.loads(content)
    if data["format"] > HISTORY_FORMAT:
        raise DataError(
            f"{file}: expected a run of format {HISTORY_FORMAT}, got format {data['format']}, from "
            "a newer version. Upgrade zipline-sparsetrack. Nothing was changed in the history."
        )
    return run_from(data, config)
