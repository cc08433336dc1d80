"""Groups of stocks that move together, found from their returns.

They do the work of industries. Sector labels would too, but most users have only today's, which a
backtest must not know, and many have none.
"""

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats

_GROUPS = 30  # about as many as a broad index has industries
_SMALLEST = 10  # stocks to a group on average, which limits the groups of a small market
_ROUNDS = 2  # the groups hardly change after that
_TINY = 1e-12


def peer_groups(scores: Floats, leading: Floats) -> Floats:
    """Return stocks x groups of ones and zeros, by k-means on correlation.

    ``scores`` are days x stocks of unit length, and ``leading`` their principal components.
    """
    count = max(min(_GROUPS, scores.shape[1] // _SMALLEST), 1)
    if not len(leading):
        return np.ones((scores.shape[1], 1))
    # Seeds are stocks with strong ties that are unlike the seeds before them.
    strength = np.linalg.norm(leading, axis=0)
    directions = leading / (strength + _TINY)
    likeness = np.zeros((count, len(strength)))
    for group in range(count):
        seed = (strength * (1 - likeness.max(0))).argmax()
        likeness[group] = directions[:, seed] @ directions
    belongs = np.eye(count)[likeness.argmax(0)]
    own_length = np.einsum("ij,ij->j", scores, scores)[:, None]
    for _ in range(_ROUNDS):
        # A stock is compared with the rest of its group, or it would always prefer its own.
        centres, own = scores @ belongs, belongs * own_length
        overlap = scores.T @ centres
        lengths = np.einsum("ij,ij->j", centres, centres) - 2 * overlap * belongs + own
        belongs = np.eye(count)[((overlap - own) / np.sqrt(np.abs(lengths) + _TINY)).argmax(1)]
    return belongs


def peer_factors(scores: Floats, belongs: Floats) -> Floats:
    """Return groups x stocks: each group's first principal component, less its share of noise."""
    loadings = belongs
    for _ in range(1 + _ROUNDS):
        directions = scores @ loadings
        directions /= np.linalg.norm(directions, axis=0) + _TINY
        loadings = scores.T @ directions * belongs
    noise = np.einsum("ij,ij->j", scores, scores) @ belongs / (belongs.sum(0) + _TINY)
    signal = np.maximum(1 - noise / (np.square(loadings).sum(0) + _TINY), 0)
    return (loadings * np.sqrt(signal)).T
