"""``sheltered``: the user's word on which accounts are taxed, which overrides every guess."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack.broker.accounts import TaxStatus, same_account
from zipline_sparsetrack.broker.receipt import Receipt
from zipline_sparsetrack.broker.trades.history import TradeHistory
from zipline_sparsetrack.errors import SettingError

Stated = Mapping[str | Path, bool]  # whether each account, by its name or its file, is sheltered

_MAX_LISTED = 12  # accounts in an error


@dataclass(frozen=True)
class _Account:
    """An account as one file has it."""

    path: Path
    name: str

    @property
    def label(self) -> str:
        return f'"{self.name}"' if self.name else f"the account of {self.path.name}"


def stated_shelters(value: Any) -> Stated | None:
    """Read the option in any of its forms, or return None if it is not given."""
    if value is None:
        return None
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    words = list(value) if is_list else [value]
    flags = list(value.values()) if isinstance(value, Mapping) else [True] * len(words)
    are_words = all(isinstance(word, str | os.PathLike) and str(word).strip() for word in words)
    if not are_words or not all(isinstance(flag, bool) for flag in flags):
        raise SettingError(f"sheltered: expected names of accounts, or their files, got {value!r}.")
    return {
        word if isinstance(word, str) else Path(word): flag
        for word, flag in zip(words, flags, strict=True)
    }


def with_stated_statuses(
    receipts: Sequence[Receipt],
    histories: Sequence[TradeHistory],
    stated: Stated,
    exported: Mapping[Path, Iterable[str]],
) -> tuple[list[Receipt], list[TradeHistory], list[Finding]]:
    """Return the receipts of the positions and the histories, with the statuses as stated.

    ``exported`` are all the accounts in each file of positions, of which one may have been picked.
    """
    listed = [*exported.items(), *((h.receipt.path, h.account_names) for h in histories)]
    # No guess was made of an account that has no trade or was not picked, but it may be named.
    guesses: dict[_Account, TaxStatus | None] = {
        _Account(path, name): None for path, names in listed for name in names
    }
    for receipt in (*receipts, *(history.receipt for history in histories)):
        guesses |= {_Account(receipt.path, name): s for name, s in receipt.accounts.items()}
    files = [*(r.path for r in receipts), *(history.receipt.path for history in histories)]
    said = _said_of_each(stated, guesses, files)
    statuses = {each: _status(guess, said.get(each)) for each, guess in guesses.items() if guess}

    def restated(receipt: Receipt) -> Receipt:
        accounts = {name: statuses[_Account(receipt.path, name)] for name in receipt.accounts}
        return replace(receipt, accounts=accounts)

    settled = {each.name or each.path.name for each in said}
    histories = [
        replace(h, receipt=restated(h.receipt), findings=_without_doubts(h.findings, settled))
        for h in histories
    ]
    overruled = [each for each, now in statuses.items() if now == "taxable" != guesses[each]]
    return list(map(restated, receipts)), histories, list(_notes(overruled, said))


def _said_of_each(
    stated: Stated, guesses: Mapping[_Account, TaxStatus | None], files: Sequence[Path]
) -> dict[_Account, bool]:
    """Return what is stated of each account, in every file that is known to have it."""
    said: dict[_Account, bool] = {}
    for word, is_sheltered in stated.items():
        if paths := _files_named(word, files):
            named = [each for each, guess in guesses.items() if each.path in paths and guess]
            _refuse_mixed_files(named, guesses, is_sheltered)
        elif not (named := [each for each in guesses if _has_name(each.name, str(word))]):
            raise _unknown(word, guesses, files)
        for each in guesses:
            is_meant = each in named or any(same_account(each.name, o.name) for o in named)
            if is_meant and said.setdefault(each, is_sheltered) != is_sheltered:
                raise SettingError(
                    f"sheltered: {each.label} is said to be both sheltered and taxed. "
                    "Correct one of the two."
                )
    return said


def _files_named(word: str | Path, files: Sequence[Path]) -> set[Path]:
    """Return the files that a word names, as a file or as their folder."""
    path = Path(os.path.expanduser(word)).resolve()  # noqa: PTH111, as a name may begin with ~
    return {file for file in files if file.resolve().is_relative_to(path)}


def _has_name(name: str, word: str) -> bool:
    """Tell whether a word is an account's whole name, the name without its number, or the number.

    A part is not enough, since "Roth" is also a part of "Roth Family Trust".
    """
    name, word = (" ".join(text.casefold().split()) for text in (name, word))
    bare = " ".join(part for part in name.split() if not re.search(r"\d{3}(?!\(?[kb])", part))
    return bool(name) and (word in (name, bare) or same_account(name, word) is True)


def _refuse_mixed_files(
    named: Sequence[_Account], guesses: Mapping[_Account, TaxStatus | None], is_sheltered: bool
) -> None:
    """Refuse one word for a file of several accounts, if one of them seems to be otherwise."""
    for each in named:
        names = [other.label for other in named if other.path == each.path]
        if len(names) > 1 and (guesses[each] == "taxable") == is_sheltered:
            raise SettingError(
                f"sheltered: {each.path.name} has several accounts ({abbreviate(names)}), and "
                f"{each.label} seems to be {'taxed' if is_sheltered else 'sheltered'}. Give the "
                "names of the sheltered accounts, and say nothing of the file."
            )


def _unknown(word: str | Path, accounts: Iterable[_Account], files: Sequence[Path]) -> SettingError:
    names = list(dict.fromkeys(each.name for each in accounts if each.name))
    by_name = {file.name: str(file) for file in files}
    near = suggest(str(word), names) or suggest(Path(word).name, by_name)
    if Path(word).name in by_name:
        near = f" Did you mean {by_name[Path(word).name]}?"
    listed = abbreviate([f'"{name}"' for name in names], _MAX_LISTED)
    return SettingError(
        f'sheltered: no account or file among the positions and trades is called "{word}".{near} '
        + (f"The accounts are {listed}." if names else "No file names its account: give the file.")
    )


def _status(guess: TaxStatus, is_sheltered: bool | None) -> TaxStatus:
    """Return an account's status. Of one that is not named, a guess from its name does not hold."""
    if is_sheltered is None:
        return "taxable" if guess == "sheltered by name" else guess
    return "sheltered as stated" if is_sheltered else "taxable"


def _without_doubts(findings: Iterable[Finding], settled: set[str]) -> tuple[Finding, ...]:
    return tuple(f for f in findings if f.kind != "account-type" or set(f.subjects) - settled)


def _notes(overruled: Iterable[_Account], said: Mapping[_Account, bool]) -> Iterator[Finding]:
    for label, each in {each.label: each for each in overruled}.items():
        why = "is stated not to be" if each in said else "is not among those named in sheltered"
        text = f"Taken as taxable: {label} looks sheltered, but {why}."
        yield Finding("note", "sheltered", text, (each.name or each.path.name,))
