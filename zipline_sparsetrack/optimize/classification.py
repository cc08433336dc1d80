"""Telling what a symbol is: a fund, or one of a company's share classes."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import combinations

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.symbols import class_stems, former_ticker, shows_class
from zipline_sparsetrack.optimize.arrays import Floats, count_known, mean_of_known, zero_filled
from zipline_sparsetrack.optimize.risk.look_through import MAX_UNEXPLAINED
from zipline_sparsetrack.optimize.risk.target import find_target
from zipline_sparsetrack.optimize.universe import Companies, Universe, other_classes
from zipline_sparsetrack.settings import MIN_WINDOW

# With nothing else to go by, the correlation must be this high. Two utilities can reach 0.96.
_NEAR_PERFECT = 0.99
_MIN_ROWS = 60  # on fewer, one large move in common can give any two stocks that correlation
# A shared issuer or name needs only the first correlation, which rules out namesakes and the
# tracking stocks of one issuer's separate businesses. Tickers share a stem by chance more often,
# even within an industry, and so need the second.
_WITH_NAME, _WITH_STEM = 0.7, 0.85
_CLASS_WINDOW = 250
_MAX_CLASSES = 5  # more stocks than this with one issuer or name have a placeholder, or are funds
_SHORT_TICKER = 3  # letters; two tickers this short often differ only in the last
_ISSUER = 6  # the characters of a CUSIP that name the issuer
_BLOCK = 500  # stocks compared at a time, which keeps the memory linear
# Funds' files cut names short, so "CLASS" may come with no letter.
_CLASS_WORDS = re.compile(r"\b(CLASS|CL|SERIES|SER)\b( [A-Z]\b)?| [A-C]$")
_LEGAL_WORDS = re.compile(
    r"\b(THE|INC|INCORPORATED|CORP|CORPORATION|CO|COMPANY|LTD|LIMITED|PLC|NV|SA|AG|AB|SE"
    r"|COMMON|CAPITAL STOCK|STOCK|SHARES|SHS|ORD|ORDINARY|SPECIAL|NON VOTING)\b"
)

_Pair = tuple[int, int]

# A backtest looks up the same tickers and names at every rebalance, so the answers are cached.
_CACHE_SIZE = 2**14
_class_stems = lru_cache(maxsize=_CACHE_SIZE)(class_stems)


# A fund of the index passes two tests. The index explains all but this share of its movement...
_MAX_INDEX_RESIDUAL = 0.2
# ...and what is left is under this share of a typical stock's. The largest stock of a narrow index
# can pass one of them, but hardly both.
_MAX_RESIDUAL_RATIO = 0.2
# The typical stock is taken from the upper half, in case most of the candidates are funds.
_TYPICAL_QUANTILE = 0.75

# Any other fund is found by how much of its variance a mix of the members leaves unexplained. That
# must be under this share, and under a tenth of the median stock's: in a crisis, a stock's can be
# as low as 0.05. A holding that is no member has the looser limit ``MAX_UNEXPLAINED``, since
# mistaking it for a fund rules out no purchase.
_STRICT_LIMIT = 0.04
# Fitting a mix is slow, so a ridge regression screens all the columns first. It fits less well, and
# lets through those within this multiple of the limit.
_SCREEN_MARGIN = 2
_SCREEN_RIDGE = 0.1  # of each column's variance
# The rows used: the first number or, for a fund that is younger, the second. On fewer, a mix of
# many stocks can imitate anything.
_FUND_WINDOWS = (250, 60)
_MIN_COVERAGE = 0.9


def find_companies(
    returns: pd.DataFrame, index_returns: pd.Series, identifiers: pd.DataFrame | None = None
) -> Companies:
    """Return the columns of the log ``returns`` that are classes of one company, by company.

    ``identifiers`` has a ``name`` and a ``cusip`` by symbol, each "" where it is not known. A
    column may be empty, for a stock with no prices.

    This is the one test of share classes. The risk model, the choice of stocks and the wash sale
    guard all use its answer.
    """
    symbols = returns.columns
    own = returns.tail(_CLASS_WINDOW).to_numpy(float)
    active = own - index_returns.tail(_CLASS_WINDOW).to_numpy(float)[:, None]

    def correlation(pair: _Pair) -> float:
        # Against an index that moves far more than they do, any two stocks' active returns agree.
        return min(_correlation(*table[:, pair].T) for table in (own, active))

    labels = np.arange(len(symbols))  # The classes of one company end with the same label.

    def join(pair: _Pair) -> None:
        labels[labels == labels[pair[1]]] = labels[pair[0]]

    for pair in _near_perfect(active):
        if labels[pair[0]] != labels[pair[1]] and correlation(pair) > _NEAR_PERFECT:
            join(pair)
    for pair, is_explicit in _named_alike(symbols, identifiers).items():
        if np.isfinite(own[:, pair]).all(axis=1).sum() >= MIN_WINDOW:
            if correlation(pair) > (_WITH_NAME if is_explicit else _WITH_STEM):
                join(pair)
        elif is_explicit:
            join(pair)
    companies = (symbols[labels == label] for label in np.flatnonzero(np.bincount(labels) > 1))
    return tuple(sorted(tuple(sorted(classes)) for classes in companies))


def _correlation(one: Floats, other: Floats) -> float:
    """Return the correlation about zero, on the days that both have."""
    both = np.isfinite(one + other)
    one, other = one[both], other[both]
    return float(one @ other / (np.sqrt((one @ one) * (other @ other)) or 1.0))


def _near_perfect(returns: Floats) -> Iterator[_Pair]:
    """Yield the pairs whose ``_correlation`` is near perfect. One class is often the younger."""
    seen = np.isfinite(returns).astype(np.float32)
    moves = zero_filled(returns).astype(np.float32)
    squares, needed = moves**2, max(min(_MIN_ROWS, len(returns)), MIN_WINDOW)
    totals, with_gaps = squares.sum(axis=0), seen.sum(axis=0) < len(seen)

    def sums_of_squares(stocks: slice, others: slice) -> np.ndarray:
        """Return each stock's sum of squares on the days that each of the others has."""
        sums = np.repeat(totals[stocks, None], len(totals[others]), axis=1)
        sums[:, with_gaps[others]] = squares[:, stocks].T @ seen[:, others][:, with_gaps[others]]
        return sums

    for start in range(0, returns.shape[1], _BLOCK):
        block, rest = slice(start, start + _BLOCK), slice(start, None)
        sizes = sums_of_squares(block, rest) * sums_of_squares(rest, block).T
        alike = moves[:, block].T @ moves[:, rest] > _NEAR_PERFECT * np.sqrt(sizes)
        pairs = np.column_stack(np.divmod(np.flatnonzero(alike), alike.shape[1]))
        for one, other in (start + pairs).tolist():
            if one < other and seen[:, one] @ seen[:, other] >= needed:
                yield one, other


def _named_alike(symbols: pd.Index, identifiers: pd.DataFrame | None) -> dict[_Pair, bool]:
    """Return the pairs with one issuer, name or ticker stem, and whether that is explicit.

    It is, unless it is only a stem with no mark before the class: WM and WMB are two companies.
    """
    tickers = symbols.tolist()
    pairs = {
        (one, other): shows_class(tickers[one]) or shows_class(tickers[other])
        for one, other in _sharing(map(_class_stems, tickers))
        if _may_be_classes(tickers[one], tickers[other])
    }
    if identifiers is None:
        return pairs
    known = identifiers.reindex(symbols, fill_value="")
    issuers = [cusip[:_ISSUER] for cusip in known.cusip]
    pairs |= dict.fromkeys(_sharing([_company_name(name)] for name in known.name), True)
    pairs = {pair: v for pair, v in pairs.items() if len({issuers[at] for at in pair} - {""}) < 2}
    return pairs | dict.fromkeys(_sharing([issuer] for issuer in issuers), True)


def _may_be_classes(one: str, other: str) -> bool:
    """Tell whether a shared stem counts. It does not for a reused ticker, nor for APA and APC."""
    one, other = former_ticker(one) or one, former_ticker(other) or other
    return one != other and not len(one) == len(other) <= _SHORT_TICKER


def _sharing(keys: Iterable[Iterable[str]]) -> Iterator[_Pair]:
    """Yield the pairs of stocks that have a key in common, given each stock's keys."""
    groups: Mapping[str, list[int]] = defaultdict(list)
    for stock, own in enumerate(keys):
        for key in filter(None, own):
            groups[key].append(stock)
    for stocks in groups.values():
        if 1 < len(stocks) <= _MAX_CLASSES:
            yield from combinations(stocks, 2)


@lru_cache(maxsize=_CACHE_SIZE)
def _company_name(name: str) -> str:
    """Return ``ALPHABET`` for ``Alphabet Inc. (Class A)``."""
    words = " ".join(re.findall(r"\w+", name.upper().replace(".", "")))
    return "".join(_LEGAL_WORDS.sub("", _CLASS_WORDS.sub("", words)).split())


def with_funds(universe: Universe, held: Collection[str] = ()) -> Universe:
    """Return the universe with its funds named, and taken out of its members.

    A column that has a weight in the index is a stock. ``held`` are the holdings and the stocks in
    ``include``, which are tested less strictly.
    """
    returns, members, weights = universe.returns, universe.members, universe.index_weights
    unweighted = returns.columns
    if weights is not None:
        members = members & (weights.reindex(returns.columns, fill_value=0.0) > 0)
        unweighted = returns.columns[~members.to_numpy(bool)]
    if unweighted.empty:
        return universe
    funds = find_index_funds(universe.index_returns, returns).intersection(unweighted)
    members = members & ~members.index.isin(funds)
    if not members.any():
        return universe
    suspects, classes = unweighted.difference(funds), other_classes(universe.companies)
    for rows in _FUND_WINDOWS:
        if suspects.empty:
            break
        recent = returns.tail(rows)
        recent = recent.loc[
            :, recent.count() >= _MIN_COVERAGE * max(len(recent), _FUND_WINDOWS[-1])
        ]
        covered = suspects.intersection(recent.columns)
        if len(covered) and members[recent.columns].any():
            funds = funds.union(_mixes_of_members(recent, members, covered, held, classes))
        suspects = suspects.difference(covered)
    members = universe.members & ~members.index.isin(funds)
    return replace(universe, members=members, funds=tuple(funds))


def find_index_funds(index_returns: pd.Series, returns: pd.DataFrame) -> pd.Index:
    """Return the columns that follow the index far more closely than any stock does.

    Movement is the mean absolute return, which a few bad prices cannot decide. Leveraged and
    inverse funds count too.
    """
    values, index = returns.to_numpy(float), index_returns.to_numpy(float)
    seen = np.isfinite(values)
    has_history = count_known(values, axis=0) >= min(MIN_WINDOW, len(values))
    if not has_history.any():
        return returns.columns[:0]
    beta = index @ zero_filled(values) / (index**2 @ seen + 1e-18)
    residual = mean_of_known(abs(values - np.outer(index, beta)), axis=0)
    typical = np.quantile(residual[has_history], _TYPICAL_QUANTILE)
    most = np.minimum(
        _MAX_INDEX_RESIDUAL * mean_of_known(abs(values), axis=0), _MAX_RESIDUAL_RATIO * typical
    )
    return returns.columns[has_history & (residual < most)]


def _mixes_of_members(
    returns: pd.DataFrame,
    members: pd.Series,
    suspects: pd.Index,
    held: Collection[str],
    classes: dict[str, list[str]],
) -> pd.Index:
    """Return the ``suspects`` that a mix of other companies explains almost wholly."""
    values, columns = returns.to_numpy(float), returns.columns
    is_member = members[columns].to_numpy(bool)
    screened = _unexplained_by_ridge(zero_filled(values), is_member)
    strict = min(_STRICT_LIMIT, MAX_UNEXPLAINED * np.median(screened[is_member]))
    limits = np.where(columns.isin(held) & ~is_member, MAX_UNEXPLAINED, strict)
    funds = []
    for at in np.flatnonzero(columns.isin(suspects) & (screened < _SCREEN_MARGIN * limits)):
        others = is_member & ~columns.isin([columns[at], *classes.get(columns[at], ())])
        days = np.isfinite(values[:, at])
        own = values[days, at]
        if others.any():
            # Counting these rows as one year gives half-lives in proportion to their number,
            # whatever the returns' frequency.
            mix = find_target(values[days], own, others, None, periods_per_year=len(own))
            if mix.unexplained < limits[at] * len(own) * own.var():
                funds.append(at)
    return columns[funds]


def _unexplained_by_ridge(returns: Floats, is_member: np.ndarray) -> Floats:
    """Return the share of each column's variance that the other members leave, out of sample.

    With ``K`` the members' days x days kernel plus the ridge, the error on a day that is left out
    is ``(K^-1 y)_t / (K^-1)_tt``. A member is taken out of ``K`` by the Sherman-Morrison formula.
    """
    sizes = np.linalg.norm(returns, axis=0)
    scores = returns / np.where(sizes > 0, sizes, 1.0)
    of_members = scores[:, is_member]
    kernel = of_members @ of_members.T
    inverse = np.linalg.inv(kernel + _SCREEN_RIDGE * np.eye(len(kernel)))
    solved = inverse @ scores
    remainder = 1 - is_member * np.einsum("ij,ij->j", scores, solved)
    diagonals = inverse.diagonal()[:, None] + is_member * solved**2 / remainder
    # A price that never moves is no fund of stocks.
    return np.where(sizes > 0, np.square(solved / remainder / diagonals).sum(axis=0), 1.0)
