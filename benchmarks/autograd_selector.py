"""The paper's selector trained with autograd and torch's own Adam: the peer for speed."""

import numpy as np
import torch

from zipline_sparsetrack.nn import StochasticSelector
from zipline_sparsetrack.optimize.selection.training import PAPER


def select(active: np.ndarray, k: int, seed: int) -> np.ndarray:
    """Return the names that ``k`` bags settle on. ``active`` is returns less the index's."""
    matrix = torch.tensor(active.T @ active, dtype=torch.float32)
    matrix /= matrix.diagonal().mean()
    selector = StochasticSelector(len(matrix), k, generator=torch.Generator().manual_seed(seed))
    adam = torch.optim.Adam(
        [
            {"params": [selector.scores], "lr": PAPER.score_rate},
            {"params": [selector.log_weights], "lr": PAPER.weight_rate},
        ]
    )
    for step in range(PAPER.steps):
        weights = selector(step)
        adam.zero_grad()
        (weights @ matrix @ weights).backward()
        adam.step()
    return np.asarray(selector.selected())
