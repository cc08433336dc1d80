"""``Model``: from a universe to the risk that is minimised and the tracking error's forecast."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.constraints.limits import Limits
from zipline_sparsetrack.optimize.constraints.linear import Coefficients
from zipline_sparsetrack.optimize.constraints.mandate import (
    Mandate,
    make_constraints,
    sector_totals,
    user_constraints,
)
from zipline_sparsetrack.optimize.problem import ErrorCap, Problem
from zipline_sparsetrack.optimize.risk.calibration import calibrate, volatility_ratio
from zipline_sparsetrack.optimize.risk.factor_model import (
    correct_bad_prints,
    factor_risk,
    with_alpha_factor,
    z_scores,
)
from zipline_sparsetrack.optimize.risk.look_through import LookThrough, look_through
from zipline_sparsetrack.optimize.risk.losses import Loss, make_loss
from zipline_sparsetrack.optimize.risk.quadratic import Risk, sample_risk
from zipline_sparsetrack.optimize.risk.target import GIVEN, Target, find_target
from zipline_sparsetrack.optimize.risk.user_model import fit_user_model
from zipline_sparsetrack.optimize.selection.search import greedy
from zipline_sparsetrack.optimize.stock_costs import StockCosts
from zipline_sparsetrack.optimize.universe import Universe
from zipline_sparsetrack.settings import Settings

# A factor model cannot see skew or fat tails, while a measure taken on past days alone overfits.
# So with a risk model the objective is half the downside or Huber measure and half the variance.
_FACTOR_SHARE = 0.5
# Choosing stocks on past returns makes their fitted error too low. The factor model's shrinkage
# removes most of that bias, and the prediction adds back this share of it.
_BIAS_SHARE = 0.25
# Beside an alpha, the variance has this share in the objective. It only decides between ties.
_TIE_SHARE = 1e-4
# These parts of a model do not depend on what is held, so its variants share them.
_OF_THE_MARKET = ("_raw", "_corrected", "_target", "_whole_forecast", "_volatility_ratio")


@dataclass(frozen=True)
class Model:
    """The risk of a universe's candidates. Each part is computed when it is first needed.

    With ``fixed`` holdings, the candidates' weights are shares of the rest of the account, and
    every risk is that of the whole account. With ``others``, it is that of the whole household.
    """

    universe: Universe
    symbols: pd.Index  # the candidates; every array follows them
    settings: Settings
    fixed: pd.Series | None = None  # weights in the account of columns that are not traded
    sell_only: frozenset[str] = frozenset()  # candidates that are held, and may not be added to
    others: pd.Series | None = None  # weights in the household of what its other accounts hold

    @property
    def alone(self) -> "Model":
        """The model of the account without the household's others."""
        # A model that cached itself would keep its large arrays until the next garbage collection.
        return self if self.others is None else self._without_others

    @cached_property
    def _without_others(self) -> "Model":
        return self.with_fixed(self.fixed)

    def with_fixed(self, fixed: pd.Series | None) -> "Model":
        """Return the model of an account that is alone, and has these fixed holdings."""
        model = replace(self, fixed=fixed, others=None)
        vars(model).update({name: vars(self)[name] for name in _OF_THE_MARKET & vars(self).keys()})
        return model

    @cached_property
    def risk(self) -> Risk:
        """The tracking variance that the optimiser minimises."""
        periods = self.universe.periods_per_year
        if not self.settings.forecasts_risk:
            return sample_risk(self.active, periods)
        share = self._target.sample_share
        return self._forecast.blend(self.active, share, periods) if share else self._forecast

    @property
    def held_funds(self) -> Names:
        """The candidates that are funds which may be held on, but not bought."""
        return np.flatnonzero(self.symbols.isin(self.sell_only.intersection(self.universe.funds)))

    @cached_property
    def greedy_names(self) -> Names:
        """The stocks of a quick greedy portfolio, which ignores holdings, limits and the seed."""
        # Held funds are left out. With a fund of the index the error would be near zero, and so
        # would the trading costs that it scales.
        names = np.delete(np.arange(len(self.symbols)), self.held_funds)
        if not len(names):
            return greedy(self.risk, self.settings.k)
        return names[greedy(self.risk.take(names), self.settings.k)]

    @cached_property
    def greedy_weights(self) -> Floats:
        """The greedy portfolio's weights. They set the scale of costs and the Huber threshold."""
        stocks = len(self.symbols)
        fit = Problem(self.risk, Limits.long_only(stocks, self.settings.k)).fit(self.greedy_names)
        return fit.full_weights(stocks) if fit else np.full(stocks, 1 / stocks)

    @cached_property
    def typical_variance(self) -> float:
        """The greedy portfolio's tracking variance, in an account with no fixed holdings."""
        if self._all_fixed is not None:
            return self.with_fixed(None).typical_variance
        return self.risk.variance(self.greedy_weights)

    @property
    def traded_share(self) -> float:
        """The share of the account, or of its household, that the candidates make up."""
        return 1.0 if self._all_fixed is None else 1 - float(self._all_fixed.sum())

    @cached_property
    def cost_scale(self) -> float:
        """What a cost counts for in the objective, over what it would if nothing were fixed.

        A household weighs its own tracking error against a cost as a share of its own value. That
        error is taken as no higher than the account's, since no trade here could remove the rest.
        """
        if self.others is None or not self.typical_variance:
            return self.traded_share**2
        share = 1 - float(self.others.sum())
        ratio = np.sqrt(self.risk.variance(self.greedy_weights) / self.typical_variance)
        return self.traded_share**2 * float(np.clip(ratio, share, 1)) / share

    @cached_property
    def loss(self) -> Loss | None:
        """The downside or Huber loss function, or None for any other measure."""
        if self.settings.measure == "squared" or self.settings.has_torch_loss:
            return None
        share = 1 - _FACTOR_SHARE if self.settings.forecasts_risk else 1.0
        periods = self.universe.periods_per_year
        return make_loss(
            str(self.settings.measure), self.active, self.greedy_weights, share, periods
        )

    @cached_property
    def mandate(self) -> Mandate:
        """The user's constraints on the candidates."""
        limits = user_constraints(self.settings, self.universe)
        if not limits:
            return Mandate(self.settings, self.symbols)
        constraints = make_constraints(
            limits,
            self.symbols,
            self.index_weights / self.index_weights.sum(),
            self.universe.returns.columns,
            self._fund_stocks,
            pd.Index([]) if self.fixed is None else self.fixed.index,
        )
        return Mandate(self.settings, self.symbols, tuple(constraints))

    @cached_property
    def alpha(self) -> Coefficients | None:
        """The scores or expected returns to maximise within ``max_tracking_error``, if any."""
        if (scores := self.universe.alpha) is None:
            return None
        remedy = 'missing_alpha to a number or to "exclude"'
        alpha = Coefficients(
            self.universe.alpha_name, scores, self.settings.missing_alpha, remedy, self._fund_stocks
        )
        alpha.check(self.symbols)
        return alpha

    def limits(self, holdings: pd.Series | None, frozen: pd.Series | None = None) -> Limits:
        """Return the limits on the candidates. ``Mandate.limits`` explains the arguments."""
        limits = self.mandate.limits(holdings, frozen)
        return limits.without_purchases(self.symbols.isin(self.sell_only))

    def problem(self, limits: Limits) -> Problem:
        """Return the problem of optimising this model's objective within ``limits``."""
        stocks, most = len(self.symbols), self.settings.max_tracking_error
        cap = None if most is None else ErrorCap(most, self.predict, stocks, np.arange(stocks))
        if most is not None and (alpha := self._alpha_in_objective(most)) is not None:
            return Problem(self._capped_risk, limits, None, _TIE_SHARE, alpha=alpha, cap=cap)
        if self.loss is None:
            return Problem(self.risk, limits, cap=cap)
        share = _FACTOR_SHARE if self.settings.forecasts_risk else 0.0
        return Problem(self.risk, limits, self.loss, share, cap=cap)

    def _alpha_in_objective(self, most: float) -> Floats | None:
        """Return what each stock's weight gains, or None if there is nothing to maximise."""
        if self.alpha is None:
            return None
        values = self.alpha.of(self.symbols)[0]
        if self.universe.alpha_is_return:
            # The weights sum to one, so only the differences count. Small numbers suit the solver.
            known = values[~np.isnan(values)]
            return np.nan_to_num(values - (known.mean() if len(known) else 0.0))
        # A score has no unit. To weigh it against fees and tax, one standard deviation of the
        # scores over the whole portfolio counts as much as all the variance allowed.
        scores = z_scores(values)
        return None if scores is None else most**2 * np.nan_to_num(scores)

    def stock_costs(self, prices: pd.Series, margin: float = 0.0) -> StockCosts:
        """Return the costs of trading the stocks in ``prices``, which need not be candidates."""
        return StockCosts.of(self.settings.trading_costs, self.universe.liquidity, prices, margin)

    @property
    def index_weights(self) -> pd.Series:
        """The index's weights as given, or else as implied by its returns."""
        if self.universe.index_weights is not None:
            return self.universe.index_weights
        return pd.Series(self._target.weights, self.universe.returns.columns)

    @property
    def index_sectors(self) -> pd.Series:
        """The index's weight in each sector."""
        return sector_totals(self.index_weights, self.universe.sectors) / self.index_weights.sum()

    @property
    def target_kind(self) -> str:
        """What is tracked: the index's returns, its weights, or implied weights."""
        return self._target.kind if self.settings.forecasts_risk else "index returns"

    @property
    def rejects_index_weights(self) -> bool:
        """Whether weights were given, but are not tracked because they do not explain the index."""
        used = self.universe.index_weights is not None and self.settings.forecasts_risk
        return used and self._target.kind != GIVEN

    @property
    def notes(self) -> list[str]:
        """The fallbacks that were taken."""
        if self.rejects_index_weights:
            return [f"The index weights do not explain the index, so {self.target_kind} were used."]
        return []

    def predict(self, weights: Floats) -> float:
        """Return the yearly tracking error to expect out of sample.

        It is the factor model's figure, whichever risk chose the weights, raised for having picked
        ``n`` of ``N`` stocks on ``D`` days: it is multiplied by ``1 + n ln(N/n) / 4D``. It is
        then scaled by the recent volatility ratio, and so may lie below the in-sample figure.

        A user's own model gives its own figure, since nothing is known of its bias.
        """
        if self.settings.own_risk:
            return float(np.sqrt(self.risk.variance(weights)))
        held = int(np.count_nonzero(weights))
        selection_bias = held * np.log(len(weights) / held) / len(self.universe.returns)
        variance = self._forecast.variance(weights) * (1 + _BIAS_SHARE * selection_bias) ** 2
        return calibrate(max(variance, self.risk.variance(weights)), self._volatility_ratio)

    def risk_shares(self, weights: Floats) -> pd.Series:
        """Return each stock's share of the forecast variance, whether it is held or not.

        With ``a`` the weights less the index's, that is ``a_i (Ca)_i / a'Ca``. It is negative for
        a stock that offsets the risk of others. A fund counts as the stocks that it holds.
        """
        held = self._fixed_weights.copy()
        held[self._columns] += self.traded_share * weights
        contributions = self._look_through.contributions(held)
        return pd.Series(
            contributions / (contributions.sum() or 1.0), self.universe.returns.columns
        )

    @property
    def looked_through(self) -> pd.Index:
        """The funds that the risk model treats as a mix of stocks. A leveraged fund is not one."""
        composites = self.universe.returns.columns[self._look_through.composites]
        return composites[composites.isin(self.universe.funds)]

    def underlying_weights(self, weights: pd.Series) -> pd.Series:
        """Return an account's weights with each fund spread over the stocks that it stands for."""
        funds = weights.reindex(self.looked_through, fill_value=0.0)
        spread = funds @ self._fund_stocks
        return weights.drop(funds.index, errors="ignore").add(spread[spread > 0], fill_value=0.0)

    def filled_returns(self, symbols: pd.Index) -> pd.DataFrame:
        """Return these columns' log returns, with their gaps filled as ``active`` has them."""
        returns = self.universe.returns[symbols]
        if not len(returns):
            return returns
        active = self._active_of(self.universe.returns.columns.get_indexer(symbols))
        return returns.where(returns.notna(), active + self._raw[1][:, None])

    @cached_property
    def _fund_stocks(self) -> pd.DataFrame:
        """Funds x columns: the stocks that each fund stands for."""
        columns = self.universe.returns.columns
        if not self.universe.funds:
            return pd.DataFrame(np.zeros((0, len(columns))), columns[:0], columns)
        through = self._look_through
        is_fund = columns[through.composites].isin(self.universe.funds)
        mixes = through.mixes[is_fund, :-1]
        # A further class is in a fund's mix twice: as itself, and within its company's first class.
        mixes = mixes - mixes[:, through.composites[~is_fund]] @ through.mixes[~is_fund, :-1]
        return pd.DataFrame(np.maximum(mixes, 0), self.looked_through, columns)

    @cached_property
    def _capped_risk(self) -> Risk:
        """The variance that the search weighs against an alpha, in order to meet the cap."""
        if self.settings.forecasts_risk:
            return self.risk
        # The prediction is the larger of the factor and the sample risk, so both must count.
        return self._forecast.blend(self.active, 0.5, self.universe.periods_per_year)

    @cached_property
    def _volatility_ratio(self) -> float:
        returns, index = self._corrected
        active = returns.compress(self.universe.members.to_numpy(bool), axis=1)
        active -= index[:, None]
        return volatility_ratio(active, self.universe.periods_per_year)

    @cached_property
    def _columns(self) -> Names:
        return self.universe.returns.columns.get_indexer(self.symbols)

    @cached_property
    def _raw(self) -> tuple[Floats, Floats]:
        """The log returns of every column, and those of the index."""
        returns = np.ascontiguousarray(self.universe.returns.to_numpy(float))
        return returns, self.universe.index_returns.to_numpy(float)

    @cached_property
    def _corrected(self) -> tuple[Floats, Floats]:
        """The same without bad prints."""
        return correct_bad_prints(*self._raw)

    @cached_property
    def active(self) -> Floats:
        """The account's return less the index's, by day, if each candidate were the only one."""
        active = self._active_of(self._columns)
        if (fixed := self._all_fixed) is None:
            return active
        columns = self.universe.returns.columns.get_indexer(fixed.index)
        of_fixed = self._active_of(columns) @ fixed.to_numpy(float)
        return self.traded_share * active + of_fixed[:, None]

    def _active_of(self, columns: Names) -> Floats:
        # Only the built-in factor model takes stocks with more than a few gaps.
        has_few_gaps = self.settings.risk_model != "factor"
        returns, index = self._raw if has_few_gaps else self._corrected
        active = returns[:, columns] - index[:, None]
        if has_few_gaps:
            return np.nan_to_num(active)
        # Zeros would make a new listing seem to track perfectly, so its own days are repeated.
        missing = np.isnan(active)
        for stock in np.flatnonzero(missing.any(0)):
            gaps = missing[:, stock]
            active[gaps, stock] = np.resize(active[~gaps, stock], gaps.sum())
        return active

    @cached_property
    def _target(self) -> Target:
        members = self.universe.members.to_numpy(bool)
        given = None
        if (weights := self.universe.index_weights) is not None:
            given = weights.reindex(self.universe.returns.columns, fill_value=0).to_numpy(float)
            given = given * members / (given @ members) if given @ members else None
        if given is not None and self.universe.returns.empty:  # The user gave a covariance.
            return Target(given, GIVEN, 0.0)
        return find_target(*self._corrected, members, given, self.universe.periods_per_year)

    @cached_property
    def _whole_forecast(self) -> Risk:
        """The factor model over every column, candidate or not."""
        returns, index = self._corrected
        active, periods = returns - index[:, None], self.universe.periods_per_year
        risk = factor_risk(active, index, self._target.weights, periods)
        if (alpha := self.universe.alpha) is None:
            return risk
        scores = alpha.reindex(self.universe.returns.columns).to_numpy(float)
        return with_alpha_factor(risk, scores, active, periods)

    @cached_property
    def _all_fixed(self) -> pd.Series | None:
        """The fixed holdings and those of the other accounts, as weights of the whole."""
        if self.others is None or self.fixed is None:
            return self.fixed if self.others is None else self.others
        return self.others.add(self.fixed * (1 - self.others.sum()), fill_value=0.0)

    @cached_property
    def _fixed_weights(self) -> Floats:
        """The same as a weight for every column."""
        fixed = pd.Series(dtype=float) if self._all_fixed is None else self._all_fixed
        return fixed.reindex(self.universe.returns.columns, fill_value=0.0).to_numpy(float)

    @cached_property
    def _look_through(self) -> LookThrough:
        """The risk model, with the funds and share classes that the account may hold."""
        universe, columns = self.universe, self.universe.returns.columns
        may_be_held = columns.isin(self.symbols) | (self._fixed_weights > 0)
        if code := self.settings.own_risk:
            returns = self.filled_returns(columns)
            return fit_user_model(code, universe, returns, self._target, columns[may_be_held])
        is_fund = columns.isin(universe.funds)
        companies = (columns.isin(classes) & ~is_fund for classes in universe.companies)
        return look_through(
            self._whole_forecast,
            self._target,
            *self._corrected,
            members=universe.members.to_numpy(bool),
            funds=np.flatnonzero(is_fund & may_be_held),
            companies=[np.flatnonzero(classes) for classes in companies],
            periods_per_year=universe.periods_per_year,
        )

    @cached_property
    def _forecast(self) -> Risk:
        """The risk model's risk of the whole account, by the weights of the candidates."""
        return self._look_through.risk_of(self._columns, self._fixed_weights)
