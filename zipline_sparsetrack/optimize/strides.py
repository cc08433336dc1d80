"""How many changes are made at once, in a portfolio with too many names to make them one by one.

Searching, cancelling trades and rounding each solve a QP after every change. With K names that is
about K QPs of K^3 steps each. Among hundreds of names two changes seldom affect each other, so a
batch of them is confirmed by one QP, and halved if that fails.
"""

MANY = 60  # names; with fewer, a QP takes a fraction of a millisecond and there is little to save
_BATCHES = 8  # a batch is at most this fraction of the names, so most of them stay as they were


def stride(names: int) -> int:
    """Return the size of the first batch in a portfolio of this many names."""
    return 1 if names < MANY else names // _BATCHES
