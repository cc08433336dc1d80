"""Beam search: grow thousands of portfolios a name at a time, keeping the best at each size.

With more stocks than returns, the best fit is a chance combination that no run of single swaps
leads to. Growing many portfolios side by side finds it in a fraction of tabu search's time.

For weights that sum to one the variance is ``w'Gw``, and a set's minimum is ``1 / 1'G^-1 1``. With
``L`` the Cholesky factor of its block and ``z = L^-1 G[set, j]``, adding stock ``j`` raises the sum
``1'G^-1 1`` by::

    (1 - z'L^-1 1)^2 / (G[j, j] - z'z)

Like the selector it ignores the limits, so its answers are only proposals.
"""

import numpy as np
from numpy.typing import NDArray

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.risk.quadratic import Risk

# The beam holds this many portfolios for each stock, if that is within the work allowed. The work
# is portfolios x stocks x K^2, and this much of it takes a few seconds.
_WIDTH_PER_STOCK = 4
_WORK = 10**9
_CHILDREN = 8  # of one portfolio, so that variants of the best few do not fill the beam
_CHUNK = 32  # portfolios at a time, whose arrays then stay in the processor's cache
_RIDGE = 1e-5  # of a stock's variance, which keeps duplicates apart in single precision

_Gram = NDArray[np.float32]


def beam_search(risk: Risk, k: int, count: int) -> list[Names]:
    """Return the ``count`` best sets of ``k`` names that the beam ends with."""
    stocks = len(risk)
    width = max(min(_WIDTH_PER_STOCK * stocks, _WORK // (stocks * k**2)), 1)
    gram = (risk.gram_rows(np.arange(stocks)) / risk.unit).astype(np.float32)
    gram.flat[:: stocks + 1] += _RIDGE * (1 + gram.diagonal())
    sets = np.argsort(gram.diagonal(), kind="stable")[:width, None]
    for _ in range(1, min(k, stocks)):
        sets = _widened(gram, sets, width)
    # An early choice may have been overtaken by later ones, so each set may give up one name.
    if sets.shape[1] > 1:
        sets = _widened(gram, _narrowed(gram, sets, width), width)
    return list(sets[:count])


def _widened(gram: _Gram, sets: Names, width: int) -> Names:
    """Return the best sets that have one name more."""
    children = min(_CHILDREN, len(gram) - sets.shape[1])
    chunks = (sets[at : at + _CHUNK] for at in range(0, len(sets), _CHUNK))
    grown, sums = zip(*(_grow(gram, chunk, children) for chunk in chunks), strict=True)
    return _best(np.vstack(grown), np.concatenate(sums), width)


def _narrowed(gram: _Gram, sets: Names, width: int) -> Names:
    """Return the best sets that have one name fewer."""
    inverses, size = np.linalg.inv(_blocks(gram, sets)), sets.shape[1]
    weights = inverses.sum(axis=2)
    sums = weights.sum(axis=1, keepdims=True) - weights**2 / np.einsum("sii->si", inverses)
    others = np.nonzero(~np.eye(size, dtype=bool))[1]
    return _best(sets[:, others].reshape(-1, size - 1), sums.ravel(), width)


def _blocks(gram: _Gram, sets: Names) -> Floats:
    return gram[sets[:, :, None], sets[:, None]].astype(float)


def _grow(gram: _Gram, sets: Names, children: int) -> tuple[Names, Floats]:
    """Return each set with each of its best additions, and their ``1'G^-1 1``."""
    inverses = np.linalg.inv(np.linalg.cholesky(_blocks(gram, sets))).astype(gram.dtype)
    ones, shared = inverses.sum(axis=2), inverses @ gram[sets]
    residual = 1 - (ones[:, None] @ shared)[:, 0]
    unexplained = gram.diagonal() - np.einsum("sij,sij->sj", shared, shared)
    # A stock that would be sold short keeps its sign, and so comes last.
    gains = residual * np.abs(residual) / np.maximum(unexplained, _RIDGE)
    np.put_along_axis(gains, sets, -np.inf, axis=1)
    rows, before, grown, sums = np.arange(len(sets)), np.square(ones).sum(axis=1), [], []
    for _ in range(children):
        best = gains.argmax(axis=1)
        grown.append(np.column_stack([sets, best]))
        sums.append(before + gains[rows, best])
        gains[rows, best] = -np.inf
    return np.vstack(grown), np.concatenate(sums)


def _best(sets: Names, sums: Floats, width: int) -> Names:
    """Return the sets with the largest sums, each once in whatever order it was grown."""
    sets = np.sort(sets[np.argsort(-sums, kind="stable")])
    as_one = sets.view(np.dtype((np.void, sets[0].nbytes))).ravel()
    return sets[np.sort(np.unique(as_one, return_index=True)[1])[:width]]
