"""Batching: how many changes to a large portfolio are made at once.

Local search, cancelling trades and rounding to shares each solve a QP after every change. With K
names that is about K QPs of K^3 steps each. But two changes among many names seldom affect each
other, so one QP checks a whole batch of them, and the batch is halved if it fails.
"""

MANY_NAMES = 60  # with fewer, a QP takes a fraction of a millisecond and needs no fast path
_BATCHES = 8  # a batch changes at most one name in this many, so that most stay as they were


def batch_size(names: int) -> int:
    """Return the size of the first batch in a portfolio of this many names."""
    return max(names // _BATCHES, 1)
