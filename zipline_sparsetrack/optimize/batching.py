"""How many changes to a portfolio are made at once.

Searching, cancelling trades and rounding each solve a QP after every change. With K names that is
about K QPs of K^3 steps each. But two changes among many names seldom affect each other, so a batch
of them is confirmed by one QP, and halved if that fails.
"""

MANY_NAMES = 60  # names; with fewer, a QP takes a fraction of a millisecond and needs no short cut
_BATCHES = 8  # a batch is at most this fraction of the names, so most of them stay as they were


def batch_size(names: int) -> int:
    """Return the size of the first batch in a portfolio of this many names."""
    return max(names // _BATCHES, 1)
