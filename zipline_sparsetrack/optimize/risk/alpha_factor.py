"""The risk of an alpha that the factor model misses.

Stocks with like scores, such as the past year's winners, often move together. The factor model
shrinks that correlation, and a portfolio that maximises the score would seem safer than it is. So
the score becomes a factor of its own, with the variance that the model leaves out of a long-short
portfolio of it. That is one number, which the optimiser cannot overfit.
"""

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.frequency import in_rows
from zipline_sparsetrack.optimize.risk.factor_model import HALF_LIVES, exponential_weights
from zipline_sparsetrack.optimize.risk.quadratic import Risk

_CLIP = 3  # standard deviations, so that the long-short portfolio is not a few outliers


def z_scores(scores: Floats) -> Floats | None:
    """Return the scores in standard deviations from their mean, or None if no two differ."""
    known = scores[np.isfinite(scores)]
    return (scores - known.mean()) / known.std() if len(known) and np.ptp(known) else None


def with_alpha_factor(risk: Risk, scores: Floats, active: Floats, periods_per_year: float) -> Risk:
    """Return the factor model with a factor for the ``scores``, which are NaN where unknown.

    ``active`` is days x stocks: log return less the index's, NaN where there is none.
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
