"""The phrases of a layout file: literal text, in which ``...`` stands for any text.

A phrase may also name a part to extract, as in ``Positions for {account} as of {date}``.
"""

import re
from collections.abc import Iterable
from functools import lru_cache

PARTS = ("account", "account_type", "currency", "date", "symbol")
_LONGEST = 300  # characters that are compared, so that a very long cell cannot slow the match
_NOT_AFTER_A_LETTER, _NOT_BEFORE_A_LETTER = r"(?<![^\W_])", r"(?![^\W_])"
_TOKENS = re.compile(rf"( ?\.\.\. ?|\{{(?:{'|'.join(PARTS)})\}})")


def match_phrase(phrase: str, text: str) -> dict[str, str] | None:
    """Return the named parts if the whole text fits the phrase, and otherwise None.

    Letter case and spacing do not count.
    """
    found = _compile(phrase).fullmatch(" ".join(text[:_LONGEST].split()))
    return {name: part.strip() for name, part in found.groupdict().items()} if found else None


def extract_parts(phrases: Iterable[str], lines: Iterable[str]) -> dict[str, str]:
    """Return the parts that the lines give. A later line overrules an earlier one."""
    phrases, parts = list(phrases), dict[str, str]()
    for line in lines:
        parts |= next(filter(None, (match_phrase(phrase, line) for phrase in phrases)), {})
    return parts


@lru_cache(maxsize=1024)
def _compile(phrase: str) -> re.Pattern[str]:
    pieces, named = [], set()
    for token in _TOKENS.split(" ".join(phrase.split())):
        if token.strip() == "...":
            # A space beside the dots asks for a whole word, so "Sale ..." is not "Salesforce".
            before = _NOT_BEFORE_A_LETTER if token.startswith(" ") else ""
            after = _NOT_AFTER_A_LETTER if token.endswith(" ") else ""
            pieces.append(f"{before}.*?{after}")
        elif _TOKENS.fullmatch(token):
            part = "[^()]+?" if token == "{symbol}" else ".+?"  # as in "Acme (Holdings) Inc (AAA)"
            pieces.append(part if token in named else f"(?P<{token[1:-1]}>{part})")
            named.add(token)
        else:
            pieces.append(re.escape(token))
    return re.compile("".join(pieces), re.IGNORECASE)
