"""The settings of a decision, and a tracker's other inputs.

This module imports nothing heavy, so that ``sparsetrack --help`` answers at once.
"""

import inspect
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from zipline_sparsetrack._base.docstrings import add_section
from zipline_sparsetrack._base.options import (
    Kind,
    OneOf,
    Option,
    Section,
    Tag,
    by_name,
    option_field,
    options_of,
    parse_amount,
    parse_flag,
    parse_fraction,
    parse_names,
    parse_number,
    parse_tickers,
    parse_whole,
)
from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack._base.user_code import UserCode, WordOrCode
from zipline_sparsetrack.constraints import EXCLUDE
from zipline_sparsetrack.costs import TradingCosts, parse_costs
from zipline_sparsetrack.errors import MandateError, SettingError, warn
from zipline_sparsetrack.methods import BUILT_IN, Method, as_method

METHODS = tuple(BUILT_IN)
# A QP can minimise these measures. Any other is a torch function.
_QUADRATIC_MEASURES = ("squared", "downside", "huber")
_MEASURES = (*_QUADRATIC_MEASURES, "absolute", "cvar")
_RISKS = ("factor", "sample")
PERIODS_A_YEAR = {"weekly": 52, "monthly": 12, "quarterly": 4, "yearly": 1}
SESSIONS_A_YEAR = 252
DEFAULT_CAPITAL = 1_000_000.0

# Fewer returns than this say nothing about how two stocks move together.
MIN_WINDOW = 20
TAX_POSITION = ("realized_short", "realized_long", "loss_carryforward", "loss_deduction")
COST_SHORTHANDS = ("fee", "slippage")
_DEFAULT_K = 40
_NO_CODE = "Only the flag may name code."
_TICKERS = "FilePath | Iterable[str | int] | None"  # an array's columns are numbered

_gain = partial(
    parse_number, expected="an amount, which is negative for a loss", valid=math.isfinite
)
_loss = partial(
    parse_number,
    expected="the size of the loss, such as 12000, with no sign",
    valid=lambda x: x >= 0,
)
_positive_fraction = partial(
    parse_number, expected="a fraction above 0 and up to 1 (5% is 0.05)", valid=lambda x: 0 < x <= 1
)


def _number_or_exclude(value: Any) -> float | str:
    if str(value).strip().lower() == EXCLUDE:
        return EXCLUDE
    return parse_number(value, f"a number or {EXCLUDE}", lambda _: True)


_method_or_function = WordOrCode(
    METHODS,
    option="method",
    code="a function of a TrackingProblem",
    accepts=lambda target: callable(target) or isinstance(target, Method),
)


def _parse_method(value: Any) -> str | UserCode:
    if isinstance(value, Method):
        is_word = BUILT_IN.get(value.name) == value
        return value.name if is_word else UserCode("method", value.name, given=value)
    return _method_or_function(value)


@dataclass(frozen=True)
class Settings:
    """The checked settings. Values may be given as text, as they come from a command line.

    Raises:
        SettingError: A value is out of range, or the method cannot honour it.
        MandateError: The limits contradict each other.

    Examples:
        >>> from zipline_sparsetrack.settings import Settings
        >>> Settings(k="30", exclude="AAA,BBB").exclude
        ('AAA', 'BBB')
    """

    k: int = option_field(
        Kind.NUMBER,
        "hold at most this many stocks",
        default=_DEFAULT_K,
        parse=parse_whole,
        section=Section.USUAL,
        initial=_DEFAULT_K,
    )
    method: str | UserCode = option_field(
        Kind.CODE,
        f"how to select the stocks: {', '.join(METHODS)}, or your own as FILE.py:NAME",
        "``stochastic`` is the paper's selector, the next three are its baselines, and the last "
        "six are from other papers. Your own is a function of a ``TrackingProblem``, or an object "
        "from ``methods``.",
        default="hybrid",
        file_help=_NO_CODE,
        parse=_parse_method,
        accepts=f"Literal{list(METHODS)} | Method | Callable[[TrackingProblem], object]",
    )
    risk: str | UserCode | None = option_field(
        Kind.CODE,
        "risk model: factor, sample or FILE.py:NAME (default: factor for hybrid, else sample)",
        "``factor`` forecasts the error against today's index. ``sample`` is the paper's mean "
        "squared error of past returns. Your own is an estimator with ``fit`` and ``covariance_``, "
        "or a function from the returns to a covariance or a ``FactorModel``.",
        parse=WordOrCode(
            _RISKS,
            option="risk",
            code="a covariance estimator, or a function of the returns",
            accepts=lambda target: callable(target) or callable(getattr(target, "fit", None)),
        ),
        accepts=f"Literal{list(_RISKS)} | CovarianceEstimator | "
        "Callable[[pd.DataFrame], object] | None",
        file_help=_NO_CODE,
        example="factor",
    )
    window: int = option_field(
        Kind.NUMBER,
        "daily returns that each decision looks at",
        f"It is at least {MIN_WINDOW}. ``track()`` uses every row unless this is given.",
        default=750,
        parse=partial(parse_whole, low=MIN_WINDOW),
    )
    schedule: str = option_field(
        Kind.TEXT,
        f"when to rebalance: {', '.join(PERIODS_A_YEAR)}",
        default="quarterly",
        parse=OneOf(tuple(PERIODS_A_YEAR)),
        section=Section.ORDERS,
    )
    fee: float = option_field(
        Kind.NUMBER,
        "commission for one order",
        "It is a shorthand for the ``per_order`` of ``costs``.",
        default=5.0,
        parse=parse_amount,
        section=Section.USUAL,
    )
    slippage: float = option_field(
        Kind.NUMBER,
        "expected loss on each trade, as a fraction of its value",
        "It is a shorthand for the ``half_spread`` of ``costs``.",
        default=0.0005,
        parse=parse_fraction,
    )
    cost_aversion: float = option_field(
        Kind.NUMBER,
        "higher trades less and tracks less closely; 0 ignores costs",
        default=1.0,
        parse=parse_amount,
        tags=Tag.TRADE_OFF,
    )
    seed: int = option_field(
        Kind.NUMBER,
        "seed of the selector",
        "The same inputs and seed give the same portfolio on the same machine and library "
        "versions. Elsewhere sums round differently, so a run may end as another seed would.",
        default=0,
        parse=partial(parse_whole, low=0, high=2**63 - 1),
    )
    max_weight: float | None = option_field(
        Kind.NUMBER,
        "largest weight of a stock",
        parse=parse_fraction,
        tags=Tag.LIMIT | Tag.SAFEGUARD,
        example=0.1,
    )
    min_weight: float | None = option_field(
        Kind.NUMBER,
        "smallest weight of a stock that is held",
        parse=parse_fraction,
        tags=Tag.LIMIT,
        example=0.005,
    )
    exclude: tuple[str, ...] = option_field(
        Kind.TICKERS,
        "tickers never held, or a file of them",
        "They stay in the index that is tracked.",
        default=(),
        parse=parse_tickers,
        accepts=_TICKERS,
        tags=Tag.LIST,
        section=Section.USUAL,
        file_help="--exclude replaces this list, and does not add to it.",
        example=["GHI", "JKL"],
    )
    include: tuple[str, ...] = option_field(
        Kind.TICKERS,
        "tickers always held, or a file of them",
        "Each gets at least ``min_weight``, or else 0.1%.",
        default=(),
        parse=parse_tickers,
        accepts=_TICKERS,
        tags=Tag.LIST | Tag.LIMIT | Tag.SAFEGUARD,
        example=["DEF"],
    )
    sector_band: float | None = option_field(
        Kind.NUMBER,
        "furthest that a sector's weight may be from the index's",
        "Stocks without a sector form a sector of their own.",
        parse=parse_fraction,
        tags=Tag.LIMIT | Tag.SAFEGUARD,
        example=0.02,
    )
    max_turnover: float | None = option_field(
        Kind.NUMBER,
        "most that one rebalance may trade, one way",
        "That is half of its purchases and sales from the drifted holdings, as a fraction of the "
        "account. The first purchase is exempt.",
        parse=parse_fraction,
        tags=Tag.LIMIT | Tag.SAFEGUARD,
        example=0.2,
    )
    measure: str | UserCode = option_field(
        Kind.CODE,
        "what counts as error: squared, downside, huber, absolute, cvar or FILE.py:NAME",
        "With ``downside`` only a shortfall counts, and with ``huber`` large errors count less. "
        "``cvar`` is the mean shortfall on the worst 5% of days. Your own is a torch function from "
        "the daily errors, shaped ``(..., days)``, to a loss shaped ``(...)``.",
        default="squared",
        parse=WordOrCode(_MEASURES, option="measure", code="a torch function"),
        accepts=f"Literal{list(_MEASURES)} | Callable[[Tensor], Tensor]",
        tags=Tag.SEARCH,
        file_help=_NO_CODE,
    )
    certify: bool = option_field(
        Kind.SWITCH,
        "also prove a lower bound on the tracking error",
        "The bound is on the fitted error, and needs ``measure=squared``.",
        default=False,
        parse=parse_flag,
        example=True,
    )
    device: str = option_field(
        Kind.TEXT,
        "torch device of the selector",
        "Only the CPU has been tested.",
        default="cpu",
        parse=str,
    )
    tax_short: float | None = option_field(
        Kind.NUMBER,
        "tax rate on short-term gains; with tax_long, it turns taxes on",
        "The top US federal rate is 0.408, with the tax on investment income.",
        parse=parse_fraction,
        section=Section.USUAL,
        example=0.35,
    )
    tax_long: float | None = option_field(
        Kind.NUMBER,
        "tax rate on long-term gains",
        "The top US federal rate is 0.238.",
        parse=parse_fraction,
        section=Section.USUAL,
        example=0.15,
    )
    lot_method: str = option_field(
        Kind.TEXT,
        "which lots a sale takes: least-tax or fifo",
        "``least-tax`` sells first the lots with the least tax per share, and you must name them "
        "to your broker. ``fifo`` sells the oldest, as a broker does if told nothing.",
        default="least-tax",
        parse=OneOf(("least-tax", "fifo")),
        section=Section.TAXES,
    )
    tax_aversion: float = option_field(
        Kind.NUMBER,
        "higher saves more tax and tracks less closely; 0 only avoids wash sales",
        "At 1, a basis point of tax is worth half a basis point of yearly tracking error. "
        "``max_gains`` applies even at 0.",
        default=1.0,
        parse=parse_amount,
        tags=Tag.TRADE_OFF,
        section=Section.TAXES,
    )
    max_gains: float | None = option_field(
        Kind.NUMBER,
        "most net gain to realise in a calendar year, in money",
        "With a low ``tax_aversion``, it moves an old portfolio towards the index a little each "
        "year.",
        parse=parse_amount,
        tags=Tag.TRADE_OFF | Tag.SAFEGUARD,
        section=Section.TAXES,
        example=10000,
    )
    min_names: int = option_field(
        Kind.NUMBER,
        "hold at least this many stocks",
        "Each gets at least ``min_weight``, or else 0.1%.",
        default=1,
        parse=parse_whole,
        tags=Tag.LIMIT,
    )
    exclude_sectors: tuple[str, ...] = option_field(
        Kind.NAMES,
        "sectors never held",
        "Letter case does not matter. Holding a stock with no sector gets a warning, unless "
        "``Unknown`` is excluded too. ``sector_band`` still applies to an excluded sector.",
        default=(),
        parse=parse_names,
        accepts="str | Iterable[str | int] | None",
        tags=Tag.LIST | Tag.SAFEGUARD,
        example=["Energy"],
    )
    lot_size: int = option_field(
        Kind.NUMBER,
        "order multiples of this many shares",
        "The sale of a whole holding is exempt. It has no effect on ``track()``.",
        default=1,
        parse=parse_whole,
    )
    max_participation: float | None = option_field(
        Kind.NUMBER,
        "largest order, as a fraction of average daily volume",
        "The average is over 20 sessions. It has no effect on ``track()``.",
        parse=_positive_fraction,
        tags=Tag.LIMIT | Tag.SAFEGUARD,
        example=0.05,
    )
    max_tracking_error: float | None = option_field(
        Kind.NUMBER,
        "cap on the predicted tracking error; alpha and expected_returns need it",
        "The realised error can be higher.",
        parse=_positive_fraction,
        tags=Tag.TRADE_OFF | Tag.SAFEGUARD,
        example=0.03,
    )
    missing_alpha: float | str | None = option_field(
        Kind.NUMBER,
        "alpha or expected return of a stock that has none, or exclude (default: an error)",
        parse=_number_or_exclude,
        accepts="float | Literal['exclude'] | None",
        example="exclude",
    )
    realized_short: float | None = option_field(
        Kind.NUMBER,
        "this year's net short-term gain so far, in place of what the files show",
        "A loss is negative.",
        parse=_gain,
        section=Section.TAXES,
        example=0,
    )
    realized_long: float | None = option_field(
        Kind.NUMBER,
        "this year's net long-term gain so far, in place of what the files show",
        "If only one of the two is given, the other is 0.",
        parse=_gain,
        section=Section.TAXES,
        example=0,
    )
    loss_carryforward: float = option_field(
        Kind.NUMBER,
        "capital loss carried over from earlier years",
        "Give it with no minus sign. If it is not given, a real account's is worked out from last "
        "year's trades, where those are all known.",
        default=0.0,
        parse=_loss,
        section=Section.TAXES,
    )
    max_fits: int | None = option_field(
        Kind.NUMBER,
        "maximum number of portfolios that each tabu search tries; fewer is quicker, and may "
        "track worse",
        "It shortens the thorough search of ``risk=sample``, and of markets of up to 40 stocks.",
        parse=parse_whole,
        tags=Tag.SEARCH,
        example=30,
    )
    costs: TradingCosts | None = option_field(
        Kind.COSTS,
        "trading costs in place of fee and slippage, such as per_share=0.005,minimum=1,impact=0.5",
        "It is a ``TradingCosts``, or its fields as a mapping or as text. A field that is left out "
        "is 0.",
        parse=parse_costs,
        accepts="TradingCosts | Mapping[str, Any] | str | None",
        metavar="NAME=VALUE,...",
        section=Section.ACCOUNT,
        example={"per_share": 0.005, "minimum": 1, "half_spread": 0.0003},
    )
    loss_deduction: float = option_field(
        Kind.NUMBER,
        "most net loss to deduct from a year's other income",
        "It is 1500 for a married person who files separately.",
        default=3000.0,
        parse=partial(parse_number, expected="an amount such as 1500", valid=lambda x: x > 0),
        section=Section.TAXES,
    )
    min_order: float = option_field(
        Kind.NUMBER,
        "smallest order, in money",
        "The sale of a whole holding is exempt. It has no effect on ``track()``.",
        default=0.0,
        parse=parse_amount,
        section=Section.USUAL,
        initial=100,  # This still lets an account of 5,000 hold the default number of stocks.
    )

    def __post_init__(self) -> None:
        for name, option in SETTINGS.items():
            object.__setattr__(self, name, option.check(getattr(self, name)))
        _check_cost_forms(self._changed(("costs", *COST_SHORTHANDS)))
        self._check_method()
        self._check_limits()
        self._check_taxes()

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        """Build settings from what a user gave, which may have unknown or conflicting keys."""
        cls.check_names(options)
        _check_cost_forms([name for name, value in options.items() if value is not None])
        return cls(**options)

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> "Settings":
        """Build settings as ``of`` does, and warn of a seed that is not used."""
        settings = cls.of(options)
        if not settings.method_object.is_random:
            settings.warn_ignored(["seed"], f"method={settings.method} draws no random numbers")
        return settings

    @classmethod
    def check_names(cls, names: Iterable[str], prefix: str = "", also: Iterable[str] = ()) -> None:
        """Refuse an unknown setting, calling it ``prefix + name``. ``also`` are further names."""
        known = [*SETTINGS, *also]
        for name in names:
            if name not in known:
                raise SettingError(
                    f"Unknown setting {prefix}{name}.{suggest(name, known)} "
                    f"The settings are {', '.join(known)}."
                )

    @property
    def method_object(self) -> Method:
        """The method that ``method`` and ``measure`` stand for."""
        method = as_method(self.method)
        return method.for_torch_loss() if self.has_torch_loss else method

    @property
    def has_torch_loss(self) -> bool:
        """Whether ``measure`` is a torch function, built in or the user's own."""
        return self.measure not in _QUADRATIC_MEASURES

    @property
    def risk_model(self) -> str | UserCode:
        """``risk``, or the method's own default."""
        return self.risk or self.method_object.default_risk

    @property
    def forecasts_risk(self) -> bool:
        """Whether the risk is a covariance against the index's weights, and not the sample's."""
        return self.risk_model != "sample"

    @property
    def own_risk(self) -> UserCode | None:
        """The user's own risk model, if there is one."""
        return self.risk if isinstance(self.risk, UserCode) else None

    @property
    def user_code(self) -> dict[str, UserCode]:
        """The settings that are the user's own code."""
        return {name: v for name, v in vars(self).items() if isinstance(v, UserCode)}

    @property
    def weighs_costs(self) -> bool:
        """Whether trading costs are part of the decision."""
        return self.method_object.can_weigh_costs and self.cost_aversion > 0

    @property
    def trading_costs(self) -> TradingCosts:
        """``costs``, or what its shorthands stand for."""
        return self.costs or TradingCosts(per_order=self.fee, half_spread=self.slippage)

    @property
    def tax_rates(self) -> tuple[float, float] | None:
        """The short-term and long-term rates, or None if taxes are off."""
        if self.tax_short is None or self.tax_long is None:
            return None
        return self.tax_short, self.tax_long

    @property
    def stated_gains(self) -> float | None:
        """The year's net gain so far, or None if neither term's is stated."""
        if self.realized_short is None and self.realized_long is None:
            return None
        return (self.realized_short or 0.0) + (self.realized_long or 0.0)

    @property
    def stated_tax_position(self) -> tuple[float | None, float | None, float, float] | None:
        """The settings of ``TAX_POSITION``, or None if they state no gain and no loss."""
        if self.stated_gains is None and not self.loss_carryforward:
            return None
        return self.realized_short, self.realized_long, self.loss_carryforward, self.loss_deduction

    @property
    def plans_for_tax(self) -> bool:
        """Whether tax is part of the decision. With other methods it is only reported."""
        return self.tax_rates is not None and self.method_object.can_weigh_costs

    @property
    def may_defer_sales(self) -> bool:
        """Whether a holding may stay after it has left the index, for its tax or its volume."""
        return self.plans_for_tax or self.max_participation is not None

    def as_dict(self) -> dict[str, Any]:
        """Return plain values for records and reports, with the risk model spelt out."""
        values = {name: getattr(self, name) for name in SETTINGS}
        values |= {name: list(v) for name, v in values.items() if isinstance(v, tuple)}
        if self.costs is not None:
            values |= dict.fromkeys(COST_SHORTHANDS) | {"costs": self.costs.as_dict()}
        values |= {name: code.name for name, code in self.user_code.items()}
        return values | {"risk": str(self.risk_model)}

    def require(self, kind: Tag, name: str) -> None:
        """Refuse the input of this name, unless the method can honour that kind of input."""
        if kind not in self.method_object.honours:
            raise self._cannot_honour([name])

    def warn_ignored(self, names: Collection[str], why: str) -> None:
        """Warn that these settings have no effect, unless they are at their defaults.

        ``why`` completes the sentence, as in "this method draws no random numbers".
        """
        if ignored := self._changed(names):
            verb = "is" if len(ignored) == 1 else "are"
            warn(f"{', '.join(ignored)} {verb} ignored: {why}.")

    def _changed(self, names: Collection[str]) -> list[str]:
        """Return those of ``names`` that differ from their defaults."""
        changed = (o.name for o in fields(self) if getattr(self, o.name) != o.default)
        return [name for name in changed if name in names]

    def _cannot_honour(self, names: Collection[str]) -> SettingError:
        listed = " or ".join(names)
        if self.has_torch_loss and Tag.SEARCH in self.method_object.honours:
            return SettingError(
                f"measure={self.measure} cannot be combined with {listed}. Drop one of them."
            )
        return SettingError(
            f"method={self.method} cannot honour {listed}. Use method=hybrid, or drop the setting."
        )

    def _check_method(self) -> None:
        method = self.method_object
        others = (Tag.LIMIT | Tag.TRADE_OFF | Tag.SEARCH) & ~method.honours
        unsupported = self._changed([n for n, option in SETTINGS.items() if option.tags & others])
        if not self.cost_aversion and not method.can_weigh_costs:  # It ignores costs anyway.
            unsupported.remove("cost_aversion")
        if self.has_torch_loss and Tag.SEARCH in method.honours:
            # The loss is taken on the past returns, and orders that ignore tax could wash a loss.
            unsupported += [f"risk={self.risk}"] * self.forecasts_risk
            unsupported += self._changed(("tax_short", "tax_long"))
        if unsupported:
            raise self._cannot_honour(unsupported)
        if self.device != "cpu" and not method.uses_torch:
            raise SettingError(f"method={self.method} does not use torch. Drop the device setting.")
        if self.certify and self.measure != "squared":
            raise SettingError(
                f"certify bounds the squared error, not measure={self.measure}. Drop one of them."
            )

    def _check_taxes(self) -> None:
        if (self.tax_short is None) != (self.tax_long is None):
            raise SettingError("Taxes need both tax_short and tax_long. Give the other rate too.")
        unused = self._changed(TAX_SETTINGS)
        if unused and self.tax_rates is None:
            raise SettingError(
                f"{unused[0]} does nothing while taxes are off. Give tax_short and tax_long too."
            )

    def _check_limits(self) -> None:
        """Refuse the conflicts that show without any data."""
        low = self.min_weight or 0.0
        high = 1.0 if self.max_weight is None else self.max_weight
        slack = 1e-9  # so that k=49 with max_weight=1/49 passes
        if self.k * high < 1 - slack:
            raise MandateError(
                f"k={self.k} and max_weight={high:g} can invest only {self.k * high * 100:.4g}%. "
                "Raise k or max_weight."
            )
        if self.min_names > self.k:
            raise MandateError(f"min_names={self.min_names} is above k={self.k}. Change one.")
        if self.min_names * low > 1 + slack:
            raise MandateError(
                f"min_names={self.min_names} at min_weight={low:g} come to "
                f"{self.min_names * low * 100:.4g}%. Lower one of them."
            )
        if low > high:
            raise MandateError(f"min_weight={low:g} is above max_weight={high:g}. Change one.")
        fewest = math.ceil(1 / high - slack)
        if fewest * low > 1 + slack:
            raise MandateError(
                f"max_weight={high:g} needs {fewest} stocks, and at min_weight={low:g} they come "
                f"to {fewest * low * 100:.4g}%. Move the two limits further apart."
            )


def _check_cost_forms(given: Collection[str]) -> None:
    for name, field in zip(COST_SHORTHANDS, ("per_order", "half_spread"), strict=True):
        if name in given and "costs" in given:
            raise SettingError(
                f"{name} and costs are both given, and {name} is a shorthand for the {field} of "
                f"costs. Drop {name}, and give {field} among the costs."
            )


SETTINGS = options_of(Settings)
TAX_SETTINGS = (
    "tax_short",
    "tax_long",
    *(name for name, option in SETTINGS.items() if option.section is Section.TAXES),
)
add_section(
    Settings,
    "Args",
    (
        (f.name, inspect.formatannotation(f.type), SETTINGS[f.name].description)
        for f in fields(Settings)
    ),
)

# A tracker, ``rebalance`` and ``frontier`` all take these.
CONSTRAINT_INPUTS = by_name(
    Option(
        "constraints",
        Kind.PATH,
        "a TOML file of limits on exposures, groups and positions",
        "It may also be a list of ``ExposureLimit``, ``GroupLimit`` and ``PositionLimit``.",
        accepts="Iterable[BaseConstraint] | BaseConstraint | FilePath | None",
        tags=Tag.LIST | Tag.SAFEGUARD,
        metavar="FILE.toml",
        example="limits.toml",
    ),
    Option(
        "alpha",
        Kind.TEXT,
        "the column of the attributes to maximise, within max_tracking_error",
        "It may also be a Series by symbol, or a table of dates x symbols.",
        accepts="pd.Series | pd.DataFrame | Mapping[str, float] | str | None",
        metavar="COLUMN",
        example="score",
    ),
    Option(
        "expected_returns",
        Kind.TEXT,
        "the column of the attributes with each stock's expected return until the next rebalance",
        "The portfolio has the highest expected return less costs and tax, within "
        "``max_tracking_error``. It takes the forms of ``alpha``, and 1% is 0.01.",
        accepts="pd.Series | pd.DataFrame | Mapping[str, float] | str | None",
        metavar="COLUMN",
        example="forecast",
    ),
    Option(
        "attributes",
        Kind.PATH,
        "a file of values by symbol and date (default: the folder's or the bundle's)",
        "It may also be a table. It has ``symbol``, perhaps ``date``, and the columns that "
        "``constraints``, ``alpha``, ``expected_returns`` and ``costs`` name.",
        accepts="FilePath | pd.DataFrame | None",
        metavar="FILE",
        example="attributes.csv",
    ),
)
# These only a tracker takes, since ``rebalance`` has a market folder in place of a bundle.
BUNDLE_INPUTS = by_name(
    Option(
        "index",
        Kind.SYMBOL,
        "a symbol, a file of levels, or the word weights (default: the bundle's own index)",
    ),
    Option("members", Kind.PATH, "a file of the index's members (default: the bundle's)"),
    Option(
        "index_weights",
        Kind.PATH,
        "a file of the index's weights or market caps (default: the bundle's)",
    ),
    Option("sectors", Kind.PATH, "a file of the stocks' sectors (default: the bundle's)"),
    Option(
        "allocation",
        Kind.NUMBER,
        "the tracker's share of the account (default: all the free cash)",
        parse=parse_fraction,
    ),
)
# The inputs of a tracker other than its settings. Each is an argument, a flag and a ``-x`` key.
TRACKER_INPUTS = BUNDLE_INPUTS | CONSTRAINT_INPUTS
check_allocation = TRACKER_INPUTS["allocation"].check
