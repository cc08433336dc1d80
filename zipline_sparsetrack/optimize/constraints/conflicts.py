"""Explain limits that cannot be met: which of them conflict, and how far one must be relaxed.

A deletion filter finds the conflict. It drops each constraint in turn, and leaves it out if the
rest are still proved impossible. Every constraint that remains is then needed for the conflict.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from zipline_sparsetrack._base.findings import abbreviate
from zipline_sparsetrack.errors import InfeasibleError
from zipline_sparsetrack.optimize.constraints import integer
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits, Part
from zipline_sparsetrack.settings import Settings

_MAX_ROWS_TRIED = 30  # each costs a solve, so a constraint with more groups is named as a whole
_DIGITS = 3
# The settings that can be relaxed. Those that are relaxed by raising a fraction end at 1.
_RAISED_FRACTIONS = ("max_weight", "sector_band", "max_turnover", "max_participation")
_SETTINGS = ("k", "min_weight", *_RAISED_FRACTIONS)
_OF_THE_ACCOUNT = (
    "the account's own limits (whole shares, position limits, wash sales and the like)"
)


def infeasibility_error(limits: Limits, settings: Settings) -> InfeasibleError:
    """Return the error that says why no portfolio meets ``limits``."""
    parts = _parts(limits, settings)
    if not integer.find_names(limits).impossible:
        return _not_found(limits, parts, settings)
    conflict = _irreducible(limits, parts)
    # Relaxing one constraint is most useful if it leaves all the others as they are.
    relaxations, aim = dict(_relaxations(limits, conflict, parts, settings)), "meet every limit"
    if not relaxations:
        relaxations = dict(_relaxations(limits, conflict, conflict, settings))
        aim = "end this conflict, though there is another" if relaxations else "end the conflict"
    conflict = _fewest_rows(limits, conflict)
    names = tuple(part.name for part in conflict)
    scope = "" if "k" in names else " for any number of stocks"
    remedies = [_remedy(name, amount, settings) for name, amount in relaxations.items()]
    remedy = ", or ".join(remedies) or "loosen one of them"
    text = (
        f"{_statement(limits, conflict, relaxations, settings)} This is proved impossible{scope}. "
        f"To {aim}, {remedy}."
    )
    return InfeasibleError(text, names, relaxations, proved=True)


def _not_found(limits: Limits, parts: Sequence[Part], settings: Settings) -> InfeasibleError:
    others = [part for part in parts if part.name != "k"]
    more = dict(_relaxations(limits, [part for part in parts if part.name == "k"], parts, settings))
    remedy = _remedy("k", more["k"], settings) if more else "raise k"
    text = (
        f"No portfolio of k={settings.k} stocks was found that meets {_listed(others)}. It is not "
        f"proved impossible. To find one, {remedy}, or loosen a constraint."
    )
    return InfeasibleError(text, tuple(part.name for part in parts), more, proved=False)


def _parts(limits: Limits, settings: Settings) -> list[Part]:
    """Return all that makes up ``limits``. Those that need integer variables come first."""
    stocks = len(limits.upper)
    # The account may have loosened a constraint, as wash sales and volumes can. It may also have
    # tightened a stock's bounds, and that becomes a part of its own.
    parts = [replace(part, limits=_no_tighter(part.limits, limits)) for part in limits.parts]
    named = _combined(limits, parts)
    rest = {
        "lower": np.where(limits.lower > named.lower, limits.lower, 0.0),
        "upper": np.where(limits.upper < named.upper, limits.upper, 1.0),
        "required": limits.required & ~named.required,
    }
    first = [Part.of("k", f"k={settings.k}", stocks, k=limits.k)]
    if rest["lower"].any() or rest["required"].any() or (rest["upper"] < 1).any():
        first.insert(0, Part.of("account", _OF_THE_ACCOUNT, stocks, **rest))
    if limits.max_buys is not None:
        label = f"max_turnover={settings.max_turnover:g}"
        parts.append(Part.of("max_turnover", label, stocks, max_buys=limits.max_buys))
    return first + parts


def _no_tighter(own: Limits, final: Limits) -> Limits:
    lower, upper = np.minimum(own.lower, final.lower), np.maximum(own.upper, final.upper)
    return replace(own, lower=lower, upper=upper, min_names=min(own.min_names, final.min_names))


def _combined(limits: Limits, parts: Sequence[Part]) -> Limits:
    stocks = len(limits.upper)
    return replace(Limits.long_only(stocks, stocks), holdings=limits.holdings).within(parts)


def _is_impossible(limits: Limits, parts: Sequence[Part]) -> bool:
    return integer.find_names(_combined(limits, parts)).impossible


def _without(parts: Sequence[Part], part: Part) -> list[Part]:
    return [other for other in parts if other is not part]


def _irreducible(limits: Limits, parts: list[Part]) -> list[Part]:
    """Return parts that are impossible together, and not proved so without any one of them."""
    # Without these the programme is linear, and each further solve is quick.
    linear = [part for part in parts if part.name not in ("account", "k")]
    parts = linear if _is_impossible(limits, linear) else parts
    for part in list(parts):
        if _is_impossible(limits, _without(parts, part)):
            parts = _without(parts, part)
    return parts


def _fewest_rows(limits: Limits, conflict: list[Part]) -> list[Part]:
    """Narrow each constraint on groups to those groups that take part in the conflict."""
    if any(part.name == "k" for part in conflict):
        return conflict  # A shortage of stocks concerns all the groups, and is slow to prove.
    conflict = list(conflict)
    for position, part in enumerate(conflict):
        rows = part.limits.rows
        if not rows or len(rows) > _MAX_ROWS_TRIED:
            continue
        kept = np.arange(len(rows))
        # A group with no stock is the plainest cause, so it is the last to be dropped.
        for row in np.argsort(~rows.matrix.any(axis=1), kind="stable"):
            fewer = kept[kept != row]
            subjects = tuple(part.subjects[each] for each in fewer)
            trial = replace(part, limits=replace(part.limits, rows=rows.only(fewer)))
            if len(fewer) and _is_impossible(
                limits, [*_without(conflict, conflict[position]), trial]
            ):
                kept, conflict[position] = fewer, replace(trial, subjects=subjects)
        if len(kept) < len(rows):
            label = f"{part.label} in {abbreviate(conflict[position].subjects)}"
            conflict[position] = replace(conflict[position], label=label)
    return conflict


def _relaxations(
    limits: Limits, conflict: Sequence[Part], parts: Sequence[Part], settings: Settings
) -> Iterator[tuple[str, float]]:
    """Yield each name in the conflict, and how far to relax it alone so that ``parts`` are met."""
    for part in conflict:
        others = _combined(limits, _without(parts, part))
        if part.name == "k":
            amount = np.round(integer.min_names(others).value) - limits.k
        elif part.name == "max_turnover" and limits.max_buys is not None:
            amount = integer.min_buys(others).value - limits.max_buys
        elif part.unit is not None:
            amount = integer.min_relaxation(others, part).value
        else:
            continue
        largest = np.inf
        if part.name in _RAISED_FRACTIONS:
            largest = 1 - (getattr(settings, part.name) or 0)
        if 0 < amount < largest:
            yield part.name, _rounded_up(float(amount))
            if part.name == "k":
                return  # With too few stocks, the others' figures take long and are not exact.


def _rounded_up(amount: float) -> float:
    step = 10.0 ** (math.floor(math.log10(amount)) - _DIGITS + 1)
    return float(f"{math.ceil(amount / step - 1e-6) * step:.{_DIGITS}g}")


def _remedy(name: str, amount: float, settings: Settings) -> str:
    now = getattr(settings, name) if name in _SETTINGS else None
    if now is None:
        return f"widen the bounds of {name} by {amount:g}"
    if name == "min_weight":
        return f"lower {name} to {max(now - amount, 0):.6g}"
    return f"raise {name} to {now + amount:.6g}"


def _statement(
    limits: Limits, conflict: Sequence[Part], relaxations: dict[str, float], settings: Settings
) -> str:
    """Return a sentence that names the conflict, and gives its cause where that is a common one."""
    names = [part.name for part in conflict]
    if "max_turnover" in relaxations and settings.max_turnover is not None:
        others = [part for part in conflict if part.name != "max_turnover"]
        causes = _listed(others) if others else "forced sales and idle cash"
        needed = settings.max_turnover + relaxations["max_turnover"]
        return (
            f"max_turnover={settings.max_turnover:g} is too low: for {causes}, the holdings need "
            f"a turnover of {needed:.4g}."
        )
    if "k" in names:
        others = [part for part in conflict if part.name != "k"]
        fewest = integer.min_names(_combined(limits, others))
        needed = round(fewest.value) if fewest.proved and not fewest.impossible else limits.k + 1
        verb = "needs" if len(others) == 1 else "need"
        needed += settings.k - limits.k  # the holdings that cannot be traded count too
        return f"{_listed(others)} {verb} at least {needed} stocks but k={settings.k}."
    if len(conflict) > 1:
        return f"{_listed(conflict)} cannot be met together."
    (part,) = conflict
    own = part.limits
    if own.rows is None and (own.upper.sum() < 1 - TOLERANCE or own.min_names > len(own.upper)):
        return f"Only {len(own.upper)} stocks can be held, which is too few for {part.label}."
    if own.rows and len(own.rows) == 1 and own.rows.is_group[0] and not own.rows.matrix.any():
        return f"{part.label}, where 0 stocks can be held, needs {own.rows.lower[0]:.1%}."
    return f"{part.label} cannot be met by the {len(own.upper)} stocks that can be held."


def _listed(parts: Sequence[Part]) -> str:
    labels = [part.label for part in parts] or ["the limits"]
    return " and ".join(filter(None, (", ".join(labels[:-1]), labels[-1])))
