"""The selector of Zheng, Chen, Hospedales and Yang (AAAI 2020), as a torch module."""

import math

import torch
from torch import Tensor

from zipline_sparsetrack._base.options import check_argument, parse_whole


def temperature(step: int) -> float:
    """Return the paper's annealing schedule."""
    return 0.1 / math.log(math.e + step)


class StochasticSelector(torch.nn.Module):
    """Draws long-only, fully invested portfolios of at most ``k`` stocks, differentiably.

    Each of ``k`` bags has a score for every stock, and draws one stock by Gumbel-max::

        p = softmax(scores / temperature(step))        temperature = 0.1 / log(e + step)
        z = one_hot(argmax(gumbel + log p))            one row for each bag
        w = exp(log_weights) * sum(z over the bags), divided by its sum

    In the backward pass ``softmax(gumbel + log p)`` stands for ``z``, which is the straight-through
    estimator. The parameters ``scores`` and ``log_weights`` start at zero. After ``eval()`` there
    is no noise, so each bag draws the stock that it prefers.

    Args:
        stocks: The number of stocks to choose from.
        k: The number of bags. Two may draw the same stock.
        batch: The number of independent selectors to train side by side. It becomes the first
            dimension of the parameters and of the weights.
        generator: The source of the noise. By default it is torch's own, as for dropout.

    Raises:
        SettingError: A size is not a whole number of 1 or more.

    Examples:
        >>> import torch
        >>> from zipline_sparsetrack.nn import StochasticSelector
        >>> random = torch.Generator().manual_seed(0)
        >>> returns = torch.randn(250, 30, generator=random)  # simulated: days x stocks
        >>> index = returns[:, [3, 7]].mean(-1)
        >>> selector = StochasticSelector(30, k=2, generator=random)
        >>> adam = torch.optim.Adam(selector.parameters(), lr=0.003)
        >>> for step in range(300):
        ...     adam.zero_grad()
        ...     (returns @ selector(step) - index).square().mean().backward()
        ...     adam.step()
        >>> selector.selected().tolist()
        [3, 7]
    """

    def __init__(
        self,
        stocks: int,
        k: int,
        *,
        batch: int | None = None,
        generator: torch.Generator | None = None,
    ) -> None:
        super().__init__()
        leading = () if batch is None else (_size("batch", batch),)
        stocks, k = _size("stocks", stocks), _size("k", k)
        self.scores = torch.nn.Parameter(torch.zeros(*leading, k, stocks))
        self.log_weights = torch.nn.Parameter(torch.zeros(*leading, stocks))
        self.generator = generator

    def forward(
        self,
        step: int = 0,
        generator: torch.Generator | None = None,
        *,
        draws: int | None = None,
        noise: Tensor | None = None,
    ) -> Tensor:
        """Draw a portfolio. Call the module itself, as in ``selector(step)``.

        Args:
            step: The training step, which sets the temperature.
            generator: The source of this call's noise, in place of the module's own.
            draws: The number of independent draws. It becomes the weights' first dimension.
            noise: Gumbel noise in the shape of ``scores``, to use instead of drawing any.

        Returns:
            A weight for each stock. They sum to one, and at most ``k`` are above zero.

        Examples:
            >>> from zipline_sparsetrack.nn import StochasticSelector
            >>> StochasticSelector(500, k=40, batch=4)(step=0, draws=8).shape
            torch.Size([8, 4, 500])
        """
        if noise is None:
            noise = self._gumbel(draws, self.generator if generator is None else generator)
        # A softmax ignores a constant, so the scores over the temperature can stand for log p.
        logits = self.scores / temperature(step) + noise
        soft = logits.softmax(-1).sum(-2)
        picks = logits.argmax(-1)
        hard = torch.zeros_like(soft).scatter_add(-1, picks, torch.ones_like(picks).to(soft))
        weights = self.log_weights.softmax(-1) * (hard + (soft - soft.detach()))
        return weights / weights.sum(-1, keepdim=True)

    def selected(self) -> Tensor | list[Tensor]:
        """Return the distinct stocks that the bags prefer.

        Returns:
            Their positions, in rising order. With ``batch``, it is a list of one such tensor for
            each selector.

        Examples:
            >>> from zipline_sparsetrack.nn import StochasticSelector
            >>> selector = StochasticSelector(500, k=2)
            >>> selector.scores.data[[0, 1], [42, 7]] = 1
            >>> selector.selected()
            tensor([ 7, 42])
        """
        picks = self.scores.argmax(-1)
        return picks.unique() if picks.dim() == 1 else [each.unique() for each in picks]

    def _gumbel(self, draws: int | None, generator: torch.Generator | None) -> Tensor:
        scores = self.scores
        shape = scores.shape if draws is None else (_size("draws", draws), *scores.shape)
        if not self.training:
            return scores.new_zeros(shape)
        # A generator stays on its own device when the module moves.
        device = scores.device if generator is None else generator.device
        uniform = torch.rand(shape, generator=generator, device=device, dtype=torch.float32)
        return uniform.clamp_(min=1e-20).log_().neg_().log_().neg_().to(scores)


def _size(name: str, value: int) -> int:
    return check_argument(name, value, parse_whole)
