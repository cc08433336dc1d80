"""The paper's selector on a quadratic risk, with its gradients in closed form for speed.

``nn.StochasticSelector`` states the equations, and the tests hold this module to it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.nn import temperature
from zipline_sparsetrack.optimize.arrays import Names
from zipline_sparsetrack.optimize.risk.quadratic import Risk
from zipline_sparsetrack.optimize.selection.training import PAPER, Training

# Training ends once the average bag draws its likeliest stock this often.
_CONVERGED = 0.95
_CHECK_EVERY = 50
# Drawing noise costs more than the rest of a step. So a pool this many steps long is drawn once,
# and each step reads it from a new random offset, which gives every entry a fresh value.
_NOISE_POOL = 8
# A chain started from a portfolio first draws each of its names about half the time.
_HEAD_START = 0.5
_BETAS, _EPSILON = (0.9, 0.999), 1e-8  # Adam's usual


def select(
    risk: Risk,
    k: int,
    seed: int,
    *,
    starts: Sequence[Names | None] = (None,),
    training: Training = PAPER,
    device: str = "cpu",
    stop_early: bool = True,
) -> list[Names]:
    """Train one chain per start (None is the paper's blank start) and return each one's names."""
    torch_device = usable_device(device)
    with torch_settings(), torch.inference_mode():
        scores = starting_scores(starts, k, len(risk), torch_device)
        log_weights = torch.zeros_like(scores[:, 0])
        gradient_of = variance_gradient(risk, torch_device, scores.dtype)
        optimisers = Adam(scores, training.score_rate), Adam(log_weights, training.weight_rate)
        for step, noise in enumerate(_gumbel_noise(scores, training.steps, seed)):
            tau = temperature(step)
            for optimiser, gradient in zip(
                optimisers, gradients(scores, log_weights, noise, tau, gradient_of), strict=True
            ):
                optimiser.step(gradient)
            due = stop_early and step % _CHECK_EVERY == _CHECK_EVERY - 1
            if due and (scores / tau).softmax(-1).amax(-1).mean() > _CONVERGED:
                break
        return [np.unique(picks).astype(np.intp) for picks in scores.argmax(-1).cpu().numpy()]


def starting_scores(
    starts: Sequence[Names | None], k: int, stocks: int, device: torch.device
) -> Tensor:
    """Return chains x bags x stocks, in which each bag prefers one name of its chain's start."""
    scores = torch.zeros(len(starts), k, stocks, dtype=torch.float32, device=device)
    odds = stocks * _HEAD_START / (1 - _HEAD_START)
    for chain, names in enumerate(starts):
        for bag, name in enumerate([] if names is None else names[:k]):
            scores[chain, bag, name] = temperature(0) * math.log(odds)
    return scores


def gradients(
    scores: Tensor,
    log_weights: Tensor,
    noise: Tensor,
    tau: float,
    gradient_of: Callable[[Tensor, Tensor], Tensor],
) -> tuple[Tensor, Tensor]:
    """Return the straight-through gradients of the variance for one draw, in closed form.

    ``scores`` and ``noise`` are chains x bags x stocks, and ``log_weights`` is chains x stocks.
    """
    soft = torch.add(noise, scores, alpha=1 / tau).softmax(-1)
    picks = _argmax(soft)
    size = log_weights.softmax(-1)  # exp, up to a factor that the budget cancels
    drawn = size.gather(1, picks)
    total = drawn.sum(1, keepdim=True)
    drawn /= total
    weights = torch.zeros_like(size).scatter_add_(1, picks, drawn)
    by_weight = gradient_of(picks, drawn)
    by_weight -= (by_weight * weights).sum(1, keepdim=True)
    by_count = (by_weight * size).div_(total * tau).unsqueeze(1)
    soft_count = soft * by_count
    by_score = soft_count.addcmul_(soft, soft_count.sum(-1, keepdim=True), value=-1)
    return by_score, by_weight.mul_(weights)


def variance_gradient(
    risk: Risk, device: torch.device, dtype: torch.dtype
) -> Callable[[Tensor, Tensor], Tensor]:
    """Return the gradient of ``variance / unit`` as a function of the names drawn and weights."""
    scale = 2 / risk.unit

    def tensor(array: np.ndarray) -> Tensor:
        return torch.as_tensor(array, dtype=dtype, device=device)

    def mix(picks: Tensor, table: Tensor, drawn: Tensor) -> Tensor:
        return torch.nn.functional.embedding_bag(picks, table, per_sample_weights=drawn, mode="sum")

    if risk.matrix is not None:
        # The weights sum to one, so the linear term can be added to every row.
        rows = tensor(scale * (risk.matrix - risk.linear))
        return lambda picks, drawn: mix(picks, rows, drawn)

    loadings = tensor(risk.loadings).mul(math.sqrt(scale))
    specific, linear = tensor(scale * risk.specific), tensor(scale * risk.linear)
    return lambda picks, drawn: (mix(picks, loadings, drawn) @ loadings.T - linear).scatter_add_(
        1, picks, drawn * specific[picks]
    )


class Adam:
    """Adam on one tensor. At this size, ``torch.optim`` is mostly bookkeeping."""

    def __init__(self, parameter: Tensor, rate: float) -> None:
        self.parameter, self.rate, self.steps = parameter, rate, 0
        self.mean, self.square = torch.zeros_like(parameter), torch.zeros_like(parameter)

    def step(self, gradient: Tensor) -> None:
        """Move the parameter. Overwrites ``gradient``."""
        self.steps += 1
        bias = 1 - _BETAS[0] ** self.steps
        root_bias = math.sqrt(1 - _BETAS[1] ** self.steps)
        self.mean.lerp_(gradient, 1 - _BETAS[0])
        self.square.lerp_(gradient.mul_(gradient), 1 - _BETAS[1])
        spread = torch.sqrt(self.square, out=gradient).add_(_EPSILON * root_bias)
        self.parameter.addcdiv_(self.mean, spread, value=-self.rate * root_bias / bias)


def _gumbel_noise(like: Tensor, steps: int, seed: int) -> Iterator[Tensor]:
    random = np.random.default_rng(seed)
    size = like.numel()
    exponential = random.standard_exponential(_NOISE_POOL * size + steps, np.float32)
    pool = torch.from_numpy(exponential).clamp_(min=1e-20).log_().neg_().to(like.device)
    for offset in random.choice(len(pool) - size, steps, replace=False).tolist():
        yield pool[offset : offset + size].view_as(like)


def _argmax(values: Tensor) -> Tensor:
    # NumPy's is vectorised, and several times faster than torch's on a CPU.
    return torch.from_numpy(values.numpy().argmax(-1)) if values.is_cpu else values.argmax(-1)


def usable_device(name: str) -> torch.device:
    """Return the device of this name, or refuse one that torch cannot use."""
    try:
        return torch.zeros(1, device=name).cpu().to(name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0]
        raise SettingError(f"device: torch cannot use {name!r} ({reason}). Try cpu.") from None


@contextmanager
def torch_settings() -> Iterator[None]:
    """Use one thread, flush denormals and allow gradients, then put the user's settings back.

    Threads only contend over tensors this small, and converged bags underflow into denormals, which
    many processors handle a hundred times more slowly.
    """
    threads = torch.get_num_threads()
    flushing = (torch.tensor(1e-30, dtype=torch.float32, device="cpu") * 1e-10).item() == 0
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    try:
        with torch.inference_mode(False), torch.enable_grad():
            yield
    finally:
        torch.set_flush_denormal(flushing)
        torch.set_num_threads(threads)
