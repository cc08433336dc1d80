"""The paper's selector written plainly with autograd: the peer for speed, the oracle for tests."""

import math

import numpy as np
import torch
from torch import Tensor


def draw_weights(scores: Tensor, log_weights: Tensor, gumbel: Tensor, tau: float) -> Tensor:
    """Return one draw of the portfolio: hard on the way forward, soft on the way back."""
    soft = torch.softmax(gumbel + torch.log_softmax(scores / tau, -1), -1)
    hard = torch.nn.functional.one_hot(soft.argmax(-1), soft.shape[-1]).to(soft.dtype)
    weights = log_weights.exp() * (hard - soft.detach() + soft).sum(0)
    return weights / weights.sum()


def select(active: np.ndarray, k: int, seed: int, steps: int = 3000) -> np.ndarray:
    """Return the names that ``k`` bags settle on. ``active`` is returns less the index's."""
    random = torch.Generator().manual_seed(seed)
    matrix = torch.tensor(active.T @ active, dtype=torch.float32)
    matrix /= matrix.diagonal().mean()
    scores = torch.zeros(k, len(matrix), requires_grad=True)
    log_weights = torch.zeros(len(matrix), requires_grad=True)
    adam = torch.optim.Adam(
        [{"params": [scores], "lr": 3e-3}, {"params": [log_weights], "lr": 1e-2}]
    )
    for step in range(steps):
        gumbel = -torch.log(-torch.log(torch.rand(scores.shape, generator=random)))
        weights = draw_weights(scores, log_weights, gumbel, 0.1 / math.log(math.e + step))
        adam.zero_grad()
        (weights @ matrix @ weights).backward()
        adam.step()
    return np.unique(scores.argmax(-1).numpy())
