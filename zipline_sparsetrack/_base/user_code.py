"""A user's own function or object as the value of an option: loading it, and calling it.

This module imports nothing heavy, so that ``sparsetrack --help`` answers at once.
"""

import datetime
import gc
import hashlib
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from functools import cache, cached_property, partial
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

from zipline_sparsetrack._base.options import OneOf
from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack.errors import SettingError, SparseTrackError, UserCodeError


@dataclass(frozen=True)
class UserCode:
    """Code that was passed as an object, or named as ``FILE.py:NAME`` or ``MODULE:NAME``."""

    option: str
    name: str  # in messages, records and reports
    where: str = ""  # the file's full path, or the module
    attribute: str = ""
    given: Any = field(default=None, hash=False)

    def __str__(self) -> str:
        return self.name

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what was loaded. Another process loads it again, perhaps from another path."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def target(self) -> Any:
        """The function or object. A class is instantiated."""
        target = self.given
        if self.where:
            module = self._module()
            try:
                target = attrgetter(self.attribute)(module)
            except AttributeError:
                raise SettingError(
                    f"{self.option}: {self.where} defines no {self.attribute}."
                    f"{suggest(self.attribute, vars(module)) or ' Check the name.'}"
                ) from None
        return self.call(target) if isinstance(target, type) else target

    @property
    def file(self) -> Path | None:
        """The source file, if it is no part of a package and so can be sent to another machine."""
        if not self.where or (module := self._module()).__package__:
            return None
        path = getattr(module, "__file__", None)
        return Path(path) if path else None

    @property
    def digest(self) -> str:
        """A digest of the name that was given, and of the text of the file that defines it."""
        modules = self._module(), sys.modules.get(getattr(self.target, "__module__", ""))
        paths = filter(None, (getattr(module, "__file__", None) for module in modules))
        texts = [self.attribute.encode(), *(Path(path).read_bytes() for path in paths)]
        return hashlib.sha256(b"\0".join(texts)).hexdigest()

    def call(
        self, function: Callable[..., Any], *arguments: Any, day: datetime.date | None = None
    ) -> Any:
        """Call a part of the user's code. Its exception keeps its type and its traceback."""
        try:
            with _user_environment(self._folder):
                return _run(function, *arguments)
        except SparseTrackError as error:
            # Our callers would take the user's MandateError to mean that our limits cannot be met.
            raise self.error(f"it raised {type(error).__name__}: {error}", day) from error
        except Exception as error:
            error.add_note(f"This was raised in {self.label(day)}.")
            raise

    def label(self, day: datetime.date | None) -> str:
        """Return the option, the name and any day, as in ``method=largest on 2024-03-28``."""
        return f"{self.option}={self.name}" + (f" on {day:%Y-%m-%d}" if day else "")

    def error(self, fault: str, day: datetime.date | None) -> UserCodeError:
        """Return the error for a wrong answer of this code."""
        return UserCodeError(f"{self.label(day)}: {fault}")

    @cached_property
    def _folder(self) -> str:
        """Where the code's own imports may be: beside its file, or in the working directory."""
        return self.where and str(Path(self.where).parent.absolute())

    def _module(self) -> ModuleType:
        if self.where.endswith(".py"):
            if not (path := Path(self.where)).is_file():
                raise SettingError(f"{self.option}: there is no file {path}. Check the path.")
            return self.call(_load_file, path, path.read_bytes())
        if (module := self.call(_import, self.where)) is None:
            raise SettingError(
                f"{self.option}: there is no module {self.where}. Install it, or name a file as "
                "FILE.py:NAME."
            )
        return module


@dataclass(frozen=True, kw_only=True)
class WordOrCode(OneOf):
    """A parser of one of a few words, or of code of which ``accepts`` approves."""

    option: str
    code: str  # what the code must be, as in "a function"
    accepts: Callable[[Any], bool] = callable

    def __call__(self, value: Any) -> Any:
        if isinstance(value, UserCode):
            return value
        if not isinstance(value, str):
            code = UserCode(self.option, _name_of(value), given=value)
        elif names_code(value):
            code = self._named(value)
        elif (word := value.strip().lower()) in self.choices:
            return word
        else:
            raise ValueError(f"one of {', '.join(self.choices)}, or FILE.py:NAME")
        if not self.accepts(code.target):
            raise SettingError(
                f"{self.option}: expected one of {', '.join(self.choices)}, or {self.code}, got "
                f"{type(code.target).__name__}."
            )
        return code

    def _named(self, text: str) -> UserCode:
        where, _, attribute = (part.strip() for part in text.rpartition(":"))
        is_file = where.endswith(".py")
        dotted = attribute if is_file else f"{where}.{attribute}"
        if not all(part.isidentifier() for part in dotted.split(".")):
            raise ValueError("FILE.py:NAME or MODULE:NAME, with no arguments")
        where = str(Path(where).expanduser().absolute()) if is_file else where
        return UserCode(self.option, attribute, where, attribute)


def names_code(value: object) -> bool:
    """Tell whether a value is text of the form ``FILE.py:NAME`` or ``MODULE:NAME``."""
    return isinstance(value, str) and ":" in value


def user_traceback(error: BaseException) -> str | None:
    """Return the traceback from where a user's code begins, or None if it did not raise this."""
    entry = error.__traceback__
    while entry and entry.tb_frame.f_code is not _run.__code__:
        entry = entry.tb_next
    if entry is None:
        return None
    return "".join(traceback.format_exception(type(error), error, entry.tb_next)).rstrip()


def _run(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call the function. This frame marks where the user's part of a traceback begins."""
    return function(*arguments)


@contextmanager
def _user_environment(folder: str) -> Iterator[None]:
    """Let the code import from ``folder``, and run the garbage collector while it works."""
    adds_folder, was_collecting = folder and folder not in sys.path, gc.isenabled()
    if adds_folder:
        sys.path.append(folder)
    gc.enable()
    try:
        yield
    finally:
        if not was_collecting:
            gc.disable()
        if adds_folder and folder in sys.path:
            sys.path.remove(folder)


def _import(name: str) -> ModuleType | None:
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if f"{name}.".startswith(f"{error.name}."):
            return None
        raise  # The module exists, and lacks one that it imports.


@cache
def _load_file(path: Path, source: bytes) -> ModuleType:
    """Run a file once for each text that it has, under a name that hides no other module."""
    module = ModuleType(f"sparsetrack_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses and pickles look their module up here.
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module


def _name_of(target: Any) -> str:
    while isinstance(target, partial):
        target = target.func
    return str(getattr(target, "__name__", type(target).__name__))
