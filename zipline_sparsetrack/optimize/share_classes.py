"""The one test of whether two stocks are share classes of the same company.

The risk model, the choice of stocks and the wash sale guard all use its answer.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.universe import Companies
from zipline_sparsetrack.settings import MIN_WINDOW
from zipline_sparsetrack.symbols import class_stems, former_ticker, shows_class

# With nothing else to go by, the correlation must be this high. Two utilities can reach 0.96.
_NEAR_PERFECT = 0.99
_MIN_ROWS = 60  # on fewer, one large move in common can give any two stocks that correlation
# A shared issuer or name needs only the first correlation, which rules out namesakes and the
# tracking stocks of one issuer's separate businesses. Tickers share a stem by chance more often,
# even within an industry, and so need the second.
_WITH_NAME, _WITH_STEM = 0.7, 0.85
_ROWS = 250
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


def find_companies(
    returns: pd.DataFrame, index_returns: pd.Series, identifiers: pd.DataFrame | None = None
) -> Companies:
    """Return the columns of the log ``returns`` that are classes of one company, by company.

    ``identifiers`` has a ``name`` and a ``cusip`` by symbol, each "" where it is not known. A
    column may be empty, for a stock with no prices.
    """
    symbols = returns.columns
    own = returns.tail(_ROWS).to_numpy(float)
    active = own - index_returns.tail(_ROWS).to_numpy(float)[:, None]

    def correlation(pair: _Pair) -> float:
        # Against an index that moves far more than they do, any two stocks' active returns agree.
        return min(_correlation(*table[:, pair].T) for table in (own, active))

    pairs = [pair for pair in _near_perfect(active) if correlation(pair) > _NEAR_PERFECT]
    for pair, is_explicit in _named_alike(symbols, identifiers).items():
        if np.isfinite(own[:, pair]).all(axis=1).sum() >= MIN_WINDOW:
            if correlation(pair) > (_WITH_NAME if is_explicit else _WITH_STEM):
                pairs.append(pair)
        elif is_explicit:
            pairs.append(pair)
    if not pairs:
        return ()
    graph = coo_array((np.ones(len(pairs)), tuple(np.transpose(pairs))), (len(symbols),) * 2)
    labels = connected_components(graph, directed=False)[1]
    companies = (symbols[labels == label] for label in np.unique(labels[np.ravel(pairs)]))
    return tuple(sorted(tuple(sorted(classes)) for classes in companies))


def _correlation(one: Floats, other: Floats) -> float:
    """Return the correlation about zero, on the days that both have."""
    both = np.isfinite(one + other)
    one, other = one[both], other[both]
    return float(one @ other / (np.sqrt((one @ one) * (other @ other)) or 1.0))


def _near_perfect(returns: Floats) -> Iterator[_Pair]:
    """Yield the pairs whose ``_correlation`` is near perfect. One class is often the younger."""
    seen = np.isfinite(returns).astype(np.float32)
    moves = np.nan_to_num(returns).astype(np.float32)
    squares, needed = moves**2, max(min(_MIN_ROWS, len(returns)), MIN_WINDOW)
    for start in range(0, returns.shape[1], _BLOCK):
        block, rest = slice(start, start + _BLOCK), slice(start, None)
        sizes = (squares[:, block].T @ seen[:, rest]) * (seen[:, block].T @ squares[:, rest])
        alike = moves[:, block].T @ moves[:, rest] > _NEAR_PERFECT * np.sqrt(sizes)
        for one, other in (start + np.argwhere(np.triu(alike, 1))).tolist():
            if seen[:, one] @ seen[:, other] >= needed:
                yield one, other


def _named_alike(symbols: pd.Index, identifiers: pd.DataFrame | None) -> dict[_Pair, bool]:
    """Return the pairs with one issuer, name or ticker stem, and whether that is explicit.

    It is, unless it is only a stem with no mark before the class: WM and WMB are two companies.
    """
    known = pd.DataFrame(columns=["name", "cusip"]) if identifiers is None else identifiers
    known = known.reindex(symbols, fill_value="")
    issuers, tickers = [cusip[:_ISSUER] for cusip in known.cusip], list(symbols)
    pairs = {
        (one, other): shows_class(tickers[one]) or shows_class(tickers[other])
        for one, other in _sharing(map(class_stems, tickers))
        if _may_be_classes(tickers[one], tickers[other])
    }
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
        if len(stocks) <= _MAX_CLASSES:
            yield from combinations(stocks, 2)


def _company_name(name: str) -> str:
    """Return ``ALPHABET`` for ``Alphabet Inc. (Class A)``."""
    words = " ".join(re.findall(r"\w+", name.upper().replace(".", "")))
    return "".join(_LEGAL_WORDS.sub("", _CLASS_WORDS.sub("", words)).split())
