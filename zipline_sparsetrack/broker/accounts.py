"""Accounts' names and types: whether two names are one account, and whether it pays tax."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

from zipline_sparsetrack.errors import SettingError

# The user's word and the file's own account type are certain. A name is the owner's choice,
# however clear it is.
TaxStatus = Literal["taxable", "sheltered by name", "sheltered by type", "sheltered as stated"]

_PLANS = (
    r"(roth|traditional|trad|rollover|sep|simple|inherited|contributory|beneficiary) ira"
    r"|40[13] ?[kb]|457 ?b|hsa|health savings|individual retirement|tfsa|rrsp|rrif|fhsa|sipp"
)
_PLAN = re.compile(rf"\b({_PLANS})\b")
_MAY_BE_A_PLAN = re.compile(rf"\b({_PLANS}|ira|roth|sep|isa|retirement|pension)\b")
_TAXABLE = re.compile(
    r"\b(joint|jt\w*|individual(?! retirement| 401)|taxable|trust|llc|inc|custodial|u[gt]ma)\b"
)
_QUALIFIED = re.compile(r"\b(non|not|no|except|excl\w*|and|or|all|for)\b")  # as in "non-IRA"
_FILLERS = frozenset({"account", "acct", "brokerage", "my", "s", "the", "ending", "in", "edge"})
_LONGEST_NAME = 8  # words; a longer text is a sentence that mentions a plan
_NUMBER = re.compile(r"(?!40[13] ?\(?[kb]|457 ?\(?b)\d{3,}", re.IGNORECASE)
_YEAR = re.compile(r"(?<![^ (/_])(19|20)\d\d(-(20)?\d\d)?\b")  # but XXXX-2019 is a number
# The words of a title that describes a table, and so names no account.
_TABLE_WORDS = re.compile(
    r"sheet|tab(le|elle)?|page|data|export|report|summary|details?|view|list|history|activity|log"
    r"|filled|trades?|transactions?|orders?|buys?|sells?|sales?|sold|bought|purchases?|dividends?"
    r"|reali[sz]ed|gains?|loss(es)?|short|long|term|covered|stocks?|etfs?|equit(y|ies)|positions?"
    r"|holdings?|lots?|ytd|year|as|of|from|to|[a-z]|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may"
    r"|june?|july?|aug(ust)?|sept?(ember)?|oct(ober)?|nov(ember)?|dec(ember)?"
)
_MARGIN_TYPES = re.compile(r"cash|margin|short|type ?\d|\d", re.IGNORECASE)


def account_label(name: str, number: str, account_type: str, has_names: bool) -> str:
    """Return what an account is called. Its type stands in for a name that the row lacks."""
    if not name and (has_names or not number) and not _MARGIN_TYPES.fullmatch(account_type):
        name = account_type
    return " ".join(filter(None, (name, number)))


def choose_account(accounts: Iterable[str], wanted: str, where: object) -> str:
    """Return the one account whose name or number is ``wanted``, or else has it as a part."""
    names = [name for name in dict.fromkeys(accounts) if name]
    part = " ".join(str(wanted).casefold().split())
    normalised = {name: " ".join(name.casefold().split()) for name in names}
    # "IRA" is the whole name of "IRA 0001", though it is also a part of "Roth IRA 0002".
    whole = [name for name, text in normalised.items() if part in (text, *text.rsplit(" ", 1))]
    matches = whole or [name for name, text in normalised.items() if part and part in text]
    if len(matches) != 1:
        listed = ", ".join(f'"{name}"' for name in names)
        remedy = f"It has {listed}." if names else "It names no account, so leave this out."
        got = f'"{wanted}", which fits {len(matches) or "none"}'
        raise SettingError(f"account: expected one account of {where}, got {got}. {remedy}")
    return matches[0]


@lru_cache(maxsize=256)
def tax_status(name: str, account_type: str = "") -> TaxStatus:
    """Say whether an account pays tax. It does, unless its type or its name clearly says not."""
    words = " ".join(_words(account_type))
    if is_retirement_name(account_type) or re.fullmatch(r"(ira|isa)( .*)?", words):
        return "sheltered by type"
    return (
        "sheltered by name"
        if is_retirement_name(name) and not _TAXABLE.search(words)
        else "taxable"
    )


def is_retirement_name(name: str) -> bool:
    """Tell "Roth IRA" and "My IRA" from "Roth Family Trust" and "Ira Smith"."""
    words = _words(name)
    text = " ".join(words)
    if len(words) > _LONGEST_NAME or _TAXABLE.search(text) or _QUALIFIED.search(text):
        return False
    own = [word for word in words if word not in _FILLERS and re.fullmatch("[a-wyz]{3,}", word)]
    is_a_person = re.search(r"\bIra\b", name) and len(own) == 1
    ends_in_ira = own[-1:] == ["ira"] and not is_a_person
    return bool(_PLAN.search(text)) or ends_in_ira or own in (["roth"], ["sep"])


def may_be_retirement_name(name: str) -> bool:
    """Tell whether a text has any word of a retirement plan, though it may not name one."""
    return bool(_MAY_BE_A_PLAN.search(" ".join(_words(name))))


def account_in_title(title: str) -> str:
    """Return a title without the words that describe its table, or "" if it has no others."""

    def describes(word: str) -> bool:
        letters = re.findall(r"[^\W\d_]+", word.casefold())
        return all(map(_TABLE_WORDS.fullmatch, letters)) and not re.search(r"\d{3}", word)

    return " ".join(word for word in _YEAR.sub(" ", title).split() if not describes(word))


def same_account(one: str, other: str) -> bool | None:
    """Tell whether two files' names are of one account, or return None if they do not show it.

    A broker hides all but the last digits of the number in some files, and omits the name in
    others: "Individual ...123" and "XXXX-0123" are one account.
    """
    if not one or not other:
        return None
    words = [_name_words(name) for name in (one, other)]
    numbers = [(_NUMBER.findall(name) or [""])[-1] for name in (one, other)]
    if all(numbers):
        shorter, longer = sorted(numbers, key=len)
        agree = words[0] <= words[1] or words[1] <= words[0]
        return longer.endswith(shorter) and (agree or None)
    if not any(numbers):
        return _words(one) == _words(other)
    return False if all(words) and is_retirement_name(one) != is_retirement_name(other) else None


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.casefold())


def _name_words(name: str) -> set[str]:
    """Return the words of a name apart from its number, and the Xs that hide a part of that."""
    words = re.findall(r"[^\W\d_]+", name.casefold())
    return {word for word in words if word.strip("x") and word not in _FILLERS}
