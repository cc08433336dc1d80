"""A statistical factor model of active returns, with shrinkage and exponential weighting."""

import math
from dataclasses import dataclass

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats, mean_of_known
from zipline_sparsetrack.optimize.frequency import in_rows
from zipline_sparsetrack.optimize.risk.quadratic import Risk

_GROUPS = 30  # about as many as a broad index has industries
_SMALLEST = 10  # stocks to a group on average, which limits the groups of a small market
_ROUNDS = 2  # the groups hardly change after that
_TINY_NORM = 1e-12


_CLIP = 3  # standard deviations, so that the long-short portfolio is not a few outliers


# A spike is this many times a stock's mean absolute move. Real jumps this large happen, but are
# seldom reversed the next day.
_SPIKE = 12
# A spike counts as reversed when the two days together move less than this share of it.
_REVERSAL = 0.2
# The index's own bad prints are found by comparing it with the mean of at least this many stocks.
_MIN_STOCKS = 10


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
# The tables of days x stocks are in single precision, which halves the time. Its rounding is far
# below the sampling error of any estimate from a few years of returns.
_SINGLE = np.float32


def exponential_weights(days: int, half_life: float) -> Floats:
    """Return weights of days, oldest first, that halve with age and sum to one."""
    weights = 0.5 ** (np.arange(days)[::-1] / half_life)
    return weights / weights.sum()


def factor_risk(active: Floats, index: Floats, target: Floats, periods_per_year: float) -> Risk:
    """Return the risk of holding stocks instead of the mix ``target`` of them.

    ``active`` is days x stocks: log return less the index's, NaN where there is none.
    """
    seen = np.isfinite(active)
    counts, present = seen.sum(0), seen.astype(_SINGLE)
    residuals: np.ndarray = np.where(seen, active.astype(_SINGLE), 0)
    reliability = counts / (counts + min(_PRIOR_DAYS, len(index) / 10))
    weights = exponential_weights(len(index), in_rows(_BETA_HALF_LIFE, periods_per_year))
    covariance = _sum_of_days(weights * index, residuals)
    beta = reliability * covariance / (_sum_of_days(weights * index**2, present) + _TINY)
    residuals -= np.outer(index.astype(_SINGLE), beta.astype(_SINGLE)) * present
    squares = _capped_squares(residuals, present)

    share = periods_per_year / len(_HORIZONS)
    blocks, specific, peers = [], np.zeros(len(target)), None
    for horizon in _HORIZONS:
        weights = exponential_weights(len(index), in_rows(horizon.half_life, periods_per_year))
        raw_variance = _sum_of_days(weights, squares) / (_sum_of_days(weights, present) + _TINY)
        scores = _scores(residuals, weights, np.sqrt(raw_variance))
        # A small market gets fewer factors, or each would merely describe one stock.
        basis = _leading_directions(scores, min(horizon.components, min(scores.shape) // 3))
        leading = basis.T @ scores
        peers = peer_groups(scores, leading) if peers is None else peers
        scores -= basis @ leading
        common = [leading, math.sqrt(1 - horizon.rest) * peer_factors(scores, peers)]
        common += [math.sqrt(horizon.rest) * scores] if horizon.rest else []

        variance = share * _shrunk_variance(raw_variance, reliability, peers)
        explained = sum(np.einsum("ij,ij->j", block, block) for block in common)
        specific += variance * np.maximum(1 - explained, 0)
        blocks += [block * np.sqrt(variance).astype(_SINGLE) for block in common]
        blocks.append((beta[None] * np.sqrt(share * weights @ index**2)).astype(_SINGLE))
    loadings = np.vstack(blocks).T.astype(float, order="C")
    loadings -= target @ loadings
    return Risk(loadings, specific, target)


def _sum_of_days(weights: Floats, table: np.ndarray) -> Floats:
    """Return each stock's weighted sum, without making a copy of the table in double precision."""
    return (weights.astype(table.dtype) @ table).astype(float)


def _capped_squares(residuals: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Square the residuals, capping each by what is typical for its stock and for its day."""
    sizes = np.abs(residuals)
    by_stock = sizes.sum(0) / (present.sum(0) + _TINY) + _TINY
    by_day = sizes @ (1 / by_stock) / (present.sum(1) + _TINY)
    mean_to_sd = math.sqrt(math.pi / 2)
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
    weights = weights[weights > weights[-1] / 64]  # older days hold under 2% of the weight
    scores = residuals[-len(weights) :] / (sd + _TINY).astype(residuals.dtype)
    scores.clip(-_CORRELATION_CLIP, _CORRELATION_CLIP, out=scores)
    scores *= np.sqrt(weights).astype(scores.dtype)[:, None]
    # A new listing keeps a column of smaller norm, which rightly weakens its correlations.
    length = np.sqrt(np.einsum("ij,ij->j", scores, scores))
    coverage = np.sqrt(_sum_of_days(weights, (scores != 0).astype(scores.dtype)) / weights.sum())
    scores *= (coverage / (length + _TINY)).astype(scores.dtype)
    return scores


def _leading_directions(matrix: Floats, count: int) -> Floats:
    """Return the first left singular vectors by subspace iteration, forming no square matrix."""
    # A fixed start: the risk model must not depend on the user's seed.
    basis = np.random.default_rng(0).standard_normal((len(matrix), count + 10))
    basis = basis.astype(matrix.dtype)
    for _ in range(3):
        basis = np.linalg.qr(matrix @ (basis.T @ matrix).T)[0]
    projected = basis.T @ matrix
    return basis @ np.linalg.eigh(projected @ projected.T)[1][:, ::-1][:, :count]


def peer_groups(scores: Floats, leading: Floats) -> Floats:
    """Return stocks x groups of ones and zeros, by k-means on correlation.

    ``scores`` are days x stocks of unit length, and ``leading`` their principal components.

    These clusters of stocks that move together take the place of industry factors. Sector labels
    could too, but most users have only today's, which a backtest must not know, and many have none.
    """
    count = max(min(_GROUPS, scores.shape[1] // _SMALLEST), 1)
    if not len(leading):
        return np.ones((scores.shape[1], 1), scores.dtype)
    # Each group starts from a stock with large loadings that is unlike the earlier groups' seeds.
    strength = np.linalg.norm(leading, axis=0)
    directions = leading / (strength + _TINY_NORM)
    similarity = np.zeros((count, len(strength)))
    for group in range(count):
        seed = (strength * (1 - similarity.max(0))).argmax()
        similarity[group] = directions[:, seed] @ directions
    groups = np.eye(count, dtype=scores.dtype)
    membership = groups[similarity.argmax(0)]
    own_length = np.einsum("ij,ij->j", scores, scores)[:, None]
    for _ in range(_ROUNDS):
        # A stock is compared with the rest of its group, or it would always prefer its own.
        centres, own = scores @ membership, membership * own_length
        overlap = scores.T @ centres
        lengths = np.einsum("ij,ij->j", centres, centres) - 2 * overlap * membership + own
        membership = groups[((overlap - own) / np.sqrt(np.abs(lengths) + _TINY_NORM)).argmax(1)]
    return membership


def peer_factors(scores: Floats, membership: Floats) -> Floats:
    """Return groups x stocks: each group's first principal component, less its share of noise."""
    loadings = membership
    for _ in range(1 + _ROUNDS):
        directions = scores @ loadings
        directions /= np.linalg.norm(directions, axis=0) + _TINY_NORM
        loadings = scores.T @ directions * membership
    noise = np.einsum("ij,ij->j", scores, scores) @ membership / (membership.sum(0) + _TINY_NORM)
    signal = np.maximum(1 - noise / (np.square(loadings).sum(0) + _TINY_NORM), 0)
    return (loadings * np.sqrt(signal)).T


def z_scores(scores: Floats) -> Floats | None:
    """Return the scores in standard deviations from their mean, or None if no two differ."""
    known = scores[np.isfinite(scores)]
    return (scores - known.mean()) / known.std() if len(known) and np.ptp(known) else None


def with_alpha_factor(risk: Risk, scores: Floats, active: Floats, periods_per_year: float) -> Risk:
    """Return the factor model with a factor for the ``scores``, which are NaN where unknown.

    ``active`` is days x stocks: log return less the index's, NaN where there is none.

    Stocks with like scores, such as the past year's winners, often move together. The factor model
    shrinks that correlation, and a portfolio that maximises the score would seem safer than it is.
    So the score becomes a factor of its own, with the variance that the model leaves out of a
    long-short portfolio of it. That is one number, which the optimiser cannot overfit.
    """
    if (exposures := z_scores(scores)) is None:
        return risk
    exposures = exposures.clip(-_CLIP, _CLIP)
    exposures = np.nan_to_num(exposures - exposures[np.isfinite(scores)].mean())
    long_short = exposures / (exposures @ exposures)
    returns = np.nan_to_num(active) @ long_short
    half_lives = (in_rows(days, periods_per_year) for days in HALF_LIVES)
    weights = np.mean([exponential_weights(len(returns), each) for each in half_lives], axis=0)
    # The mean is taken out, since a score made from these very returns gives a large one.
    observed = periods_per_year * weights @ (returns - weights @ returns) ** 2
    modelled = np.square(long_short @ risk.loadings).sum() + risk.specific @ long_short**2
    loadings = np.sqrt(max(observed - modelled, 0)) * (exposures - risk.target @ exposures)
    return risk.with_factors(loadings[:, None])


def correct_bad_prints(returns: Floats, index: Floats) -> tuple[Floats, Floats]:
    """Return log returns of stocks and index without the spikes that reverse the next day.

    The two days keep their sum, so later prices are as they were.
    """
    if returns.shape[1] >= _MIN_STOCKS:
        # Clipping keeps one stock's bad print out of the stocks' mean return.
        bound = _SPIKE * np.abs(index).mean()
        mean_return = mean_of_known(returns.clip(-bound, bound), axis=1)
        index = mean_return + _without_spikes((index - mean_return)[:, None])[:, 0]
    return index[:, None] + _without_spikes(returns - index[:, None]), index


def _without_spikes(moves: Floats) -> Floats:
    sizes = np.abs(moves)
    typical = mean_of_known(sizes, axis=0)
    days, stocks = np.divmod(np.flatnonzero(sizes[:-1] > _SPIKE * typical), len(typical))
    net = moves[days, stocks] + moves[days + 1, stocks]
    reverses = np.abs(net) < _REVERSAL * sizes[days, stocks]
    days, stocks = days[reverses], stocks[reverses]
    moves[days, stocks] = moves[days + 1, stocks] = net[reverses] / 2
    return moves
