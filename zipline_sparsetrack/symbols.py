"""Ticker spellings: when two of them name one stock, and what a misspelt one may have meant."""

import difflib
import re
from collections.abc import Iterable


def symbol_key(symbol: object) -> str:
    """Return what ``BRK.B``, ``brk-b``, ``BRK/B``, ``BRK B`` and ``BRKB`` have in common."""
    return re.sub(r"[\s./_-]", "", str(symbol)).upper()


def match_symbols(wanted: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """Map each wanted symbol to the known one that it names, leaving out those that name none.

    An exact spelling wins. A loose one counts only when it fits a single known symbol, because
    ``BF.B`` and ``BFB`` may be two companies in one file.
    """
    exact = set(known)
    loose: dict[str, list[str]] = {}
    for symbol in exact:
        loose.setdefault(symbol_key(symbol), []).append(symbol)
    matches = {}
    for symbol in wanted:
        fits = [symbol] if symbol in exact else loose.get(symbol_key(symbol), [])
        if len(fits) > 1:
            fits = [fit for fit in fits if fit.upper() == symbol.upper()]
        if len(fits) == 1:
            matches[symbol] = fits[0]
    return matches


def suggest(word: str, known: Iterable[str]) -> str:
    """Return `` Did you mean X or Y?``, or nothing when no known word is close."""
    by_case = {name.upper(): name for name in sorted(known)}
    close = difflib.get_close_matches(word.upper(), by_case, n=3)
    return f" Did you mean {' or '.join(by_case[name] for name in close)}?" if close else ""
