"""A statistical factor model of active returns, with shrinkage and exponential weighting."""

from dataclasses import dataclass

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.frequency import in_rows
from zipline_sparsetrack.optimize.risk.peers import peer_factors, peer_groups
from zipline_sparsetrack.optimize.risk.quadratic import Risk


@dataclass(frozen=True)
class _Horizon:
    half_life: int  # days
    components: int  # principal components of the residual correlation, kept whole
    rest: float  # share kept of the remaining correlation, beyond that of peer groups


# The forecast is the mean of two estimates. The long one finds lasting correlations between similar
# firms. The short one finds the current factors, of which a few months can show only the largest.
_HORIZONS = (_Horizon(500, 20, 0.5), _Horizon(60, 5, 0.0))
HALF_LIVES = tuple(horizon.half_life for horizon in _HORIZONS)
_BETA_HALF_LIFE = 125
# A short history is padded with this many days of a stock with beta 1 and twice the usual variance.
_PRIOR_DAYS = 20
# Stocks that were unusually calm or volatile tend not to stay so. Each log variance is therefore
# moved this far towards that of the stock's peers.
_VARIANCE_SHRINKAGE = 0.3
# Residuals are capped at this many standard deviations. The cap is tighter for correlations, since
# a jump says much about a stock's own risk and little about how it moves with others.
_CORRELATION_CLIP = 5
_VARIANCE_CLIP = 10
_TINY = 1e-18


def exponential_weights(days: int, half_life: float) -> Floats:
    """Return weights of days, oldest first, that halve with age and sum to one."""
    weights = 0.5 ** (np.arange(days)[::-1] / half_life)
    return weights / weights.sum()


def factor_risk(active: Floats, index: Floats, target: Floats, periods_per_year: float) -> Risk:
    """Return the risk of holding stocks instead of the mix ``target`` of them.

    ``active`` is days x stocks: log return less the index's, NaN where there is none.
    """
    seen = np.isfinite(active)
    present = seen.astype(float)
    active = np.where(seen, active, 0.0)
    reliability = seen.sum(0) / (seen.sum(0) + min(_PRIOR_DAYS, len(index) / 10))
    weights = exponential_weights(len(index), in_rows(_BETA_HALF_LIFE, periods_per_year))
    beta = reliability * ((weights * index) @ active) / ((weights * index**2) @ present + _TINY)
    residuals = active
    residuals -= index[:, None] * beta * present
    squares = _capped_squares(residuals, present)

    share = periods_per_year / len(_HORIZONS)
    blocks, specific, peers = [], np.zeros(len(target)), None
    for horizon in _HORIZONS:
        weights = exponential_weights(len(index), in_rows(horizon.half_life, periods_per_year))
        raw_variance = weights @ squares / (weights @ present + _TINY)
        scores = _scores(residuals, weights, np.sqrt(raw_variance))
        # A small market gets fewer factors, or each would merely describe one stock.
        basis = _leading_directions(scores, min(horizon.components, min(scores.shape) // 3))
        leading = basis.T @ scores
        peers = peer_groups(scores, leading) if peers is None else peers
        scores -= basis @ leading
        common = [leading, np.sqrt(1 - horizon.rest) * peer_factors(scores, peers)]
        common += [np.sqrt(horizon.rest) * scores] if horizon.rest else []

        variance = share * _shrunk_variance(raw_variance, reliability, peers)
        explained = sum(np.einsum("ij,ij->j", block, block) for block in common)
        specific += variance * np.maximum(1 - explained, 0)
        blocks += [block * np.sqrt(variance) for block in common]
        blocks.append(beta[None] * np.sqrt(share * weights @ index**2))
    factors = np.vstack(blocks)
    factors -= (factors @ target)[:, None]
    return Risk(np.ascontiguousarray(factors.T), specific, target)


def _capped_squares(residuals: Floats, present: Floats) -> Floats:
    """Square the residuals, capping each by what is typical for its stock and for its day."""
    sizes = np.abs(residuals)
    by_stock = sizes.sum(0) / (present.sum(0) + _TINY) + _TINY
    by_day = sizes @ (1 / by_stock) / (present.sum(1) + _TINY)
    mean_to_sd = np.sqrt(np.pi / 2)
    np.minimum(sizes, np.outer(by_day, by_stock * mean_to_sd * _VARIANCE_CLIP), out=sizes)
    return np.square(sizes, out=sizes)


def _shrunk_variance(raw_variance: Floats, reliability: Floats, peers: Floats) -> Floats:
    typical = np.median(raw_variance) + _TINY
    logs = np.log(reliability * raw_variance + (1 - reliability) * 2 * typical)
    # The peers' mean leaves the stock itself out, and counts a typical stock in its place.
    of_peers = (peers @ (logs @ peers) - logs + np.log(typical)) / (peers @ peers.sum(0))
    return np.exp(logs + _VARIANCE_SHRINKAGE * (of_peers - logs))


def _scores(residuals: Floats, weights: Floats, sd: Floats) -> Floats:
    """Return days x stocks whose cross-products are the weighted sample correlations."""
    recent = weights > weights[-1] / 64  # older days hold under 2% of the weight
    scores = (residuals[recent] / (sd + _TINY)).clip(-_CORRELATION_CLIP, _CORRELATION_CLIP)
    scores *= np.sqrt(weights[recent])[:, None]
    # A new listing keeps a column of smaller norm, which rightly weakens its correlations.
    length = np.sqrt(np.einsum("ij,ij->j", scores, scores))
    coverage = np.sqrt(weights[recent] @ (scores != 0) / weights[recent].sum())
    scores *= coverage / (length + _TINY)
    return scores


def _leading_directions(matrix: Floats, count: int) -> Floats:
    """Return the first left singular vectors by subspace iteration, forming no square matrix."""
    # A fixed start: the risk model must not depend on the user's seed.
    basis = np.random.default_rng(0).standard_normal((len(matrix), count + 10))
    for _ in range(3):
        basis = np.linalg.qr(matrix @ (basis.T @ matrix).T)[0]
    projected = basis.T @ matrix
    return basis @ np.linalg.eigh(projected @ projected.T)[1][:, ::-1][:, :count]
