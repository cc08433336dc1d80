"""The selector's training schedules. They are kept apart from it, because it imports torch."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Training:
    """The number of Adam steps, and the learning rates of the scores and of the weights."""

    steps: int
    score_rate: float
    weight_rate: float


# For method="stochastic". The paper names no optimiser. Much slower rates leave many bags on the
# same stock.
PAPER = Training(steps=3000, score_rate=3e-3, weight_rate=1e-2)
# For method="hybrid". Its proposals need only start the local search in different good places, so
# they train briefly and fast.
PROPOSALS = Training(steps=100, score_rate=0.02, weight_rate=0.05)
# For a torch loss. Many short chains lead the search to lower losses than a few long ones do.
TORCH_LOSS = Training(steps=300, score_rate=1e-2, weight_rate=1e-2)
