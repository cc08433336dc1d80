"""What the words of an action mean, where no layout says.

docs/reference/layouts.md explains each meaning.
"""

import re
from functools import lru_cache

# The first pattern that fits decides. Verbs count only at the start or at the very end, since a
# company's name may follow them, and that may be Best Buy.
_WORDS = (
    ("cancel", r".*\b(cancel\w*|cxl|reversal|reversed|bust(ed)?|void(ed)?)\b"),
    ("short", r"(you )?((sell|sold) (short|(to )?open)|short (sale|sell)|sto)\b"),
    ("cover", r"(you )?((buy|bought) (to )?(cover|close)|cover short)\b"),
    ("buy", r"(you )?(buy|bought|bot|purchased?|purchases|bto)\b|b$"),
    ("sell", r"(you )?(sell|sold|sld|sale|stc)\b|s$"),
    ("cash", r".*\b(in lieu|cil)\b"),
    ("delivery", r".*\b(reinv\w*|drip|drp)\b"),
    ("split", r".*\b(split|consolidation|spin ?-?off|demerger|stock dividend|bonus issue)\b"),
    ("merger", r".*\b(merger|merged|tender(ed)?|redemption|liquidation|buyout)\b"),
    ("transfer", r".*\b(transfer\w*|xfer|tfr|journal\w*|jr?nl|acat\w*|gift(ed)?|donation)\b"),
    ("transfer", r".*\b(rollover|(name|symbol|ticker|cusip) change)\b"),
    ("dividend", r".*\b(div(idends?)?|cap(ital)? gains?|return of capital|income)\b"),
    ("buy", r"(\w+\W+){1,2}(buy|bought|purchase)$"),
    ("sell", r"(\w+\W+){1,2}(sell|sold|sale)$"),
    ("refuse", r".*\b(correction|adj(ustment)?|withh[eo]ld\w*|grant(ed)?|forfeit\w*)\b"),
    ("delivery", r".*\b(vest(ed|ing|s)?|rsus?|espp|stock plan)\b|(release|lapse)$"),
    ("option", r"(option )?(expir\w+|assign(ed|ment))$"),
    ("cash", r".*\b(interest|fees?|tax|deposit|withdrawal|contribution)\b"),
    ("cash", r".*\b(wire|ach|eft|sweep|money movement)\b"),
    ("trade", r"(trades?|order|fill|execution|market|limit|stop( limit)?|equity|stock)$"),
)
_PATTERNS = tuple((action, re.compile(pattern)) for action, pattern in _WORDS)
_LONGEST = 200  # characters of a text that are looked at


@lru_cache(maxsize=4096)
def usual_action(text: str) -> str:
    """Return what a cell of a column of actions means, or "" if it is not understood."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", text[:_LONGEST])  # as in BuyToOpen
    plain = " ".join(spaced.lower().split())
    return next((action for action, pattern in _PATTERNS if pattern.match(plain)), "")


def leading_action(text: str) -> str:
    """Return what the first word of a free text means. The others may be a company's name."""
    words = re.findall(r"[^\W_]+", text.lower())[:2]
    first = " ".join(words if words[:1] == ["you"] else words[:1])
    is_a_word = len(first) > 1 or len(text) == 1
    return usual_action(first) if is_a_word else ""
