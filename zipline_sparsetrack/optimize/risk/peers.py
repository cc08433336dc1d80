"""Peer groups: clusters of stocks that move together, found from their returns.

They take the place of industry factors. Sector labels could too, but most users have only today's,
which a backtest must not know, and many have none.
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
    # Each group starts from a stock with large loadings that is unlike the earlier groups' seeds.
    strength = np.linalg.norm(leading, axis=0)
    directions = leading / (strength + _TINY)
    similarity = np.zeros((count, len(strength)))
    for group in range(count):
        seed = (strength * (1 - similarity.max(0))).argmax()
        similarity[group] = directions[:, seed] @ directions
    membership = np.eye(count)[similarity.argmax(0)]
    own_length = np.einsum("ij,ij->j", scores, scores)[:, None]
    for _ in range(_ROUNDS):
        # A stock is compared with the rest of its group, or it would always prefer its own.
        centres, own = scores @ membership, membership * own_length
        overlap = scores.T @ centres
        lengths = np.einsum("ij,ij->j", centres, centres) - 2 * overlap * membership + own
        membership = np.eye(count)[((overlap - own) / np.sqrt(np.abs(lengths) + _TINY)).argmax(1)]
    return membership


def peer_factors(scores: Floats, membership: Floats) -> Floats:
    """Return groups x stocks: each group's first principal component, less its share of noise."""
    loadings = membership
    for _ in range(1 + _ROUNDS):
        directions = scores @ loadings
        directions /= np.linalg.norm(directions, axis=0) + _TINY
        loadings = scores.T @ directions * membership
    noise = np.einsum("ij,ij->j", scores, scores) @ membership / (membership.sum(0) + _TINY)
    signal = np.maximum(1 - noise / (np.square(loadings).sum(0) + _TINY), 0)
    return (loadings * np.sqrt(signal)).T
