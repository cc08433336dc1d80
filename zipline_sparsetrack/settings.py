"""Every option, defined once. Keyword arguments, flags and ``zipline -x`` keys all come from here.

This module imports nothing heavy, so that ``sparsetrack --help`` answers at once.
"""

import inspect
import math
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from functools import partial
from numbers import Integral
from typing import Any

from zipline_sparsetrack._base.docstrings import add_section
from zipline_sparsetrack._base.symbols import label_text, suggest
from zipline_sparsetrack.constraints import EXCLUDE
from zipline_sparsetrack.errors import MandateError, SettingError, warn

METHODS = ("hybrid", "stochastic", "forward", "backward", "largest")
SEEDED_METHODS = ("hybrid", "stochastic")
PERIODS_A_YEAR = {"weekly": 52, "monthly": 12, "quarterly": 4, "yearly": 1}
SESSIONS_A_YEAR = 252
DEFAULT_CAPITAL = 1_000_000.0

# The inputs that ``rebalance`` and ``frontier`` take too.
CONSTRAINT_INPUTS = {
    "constraints": "a TOML file of limits on exposures, groups and positions",
    "alpha": "the column of the attributes to maximise, within max_tracking_error",
    "attributes": "a file of values by symbol and date (default: the folder's or the bundle's)",
}
# The inputs of a tracker other than its settings. Each is an argument, a flag and a ``-x`` key.
TRACKER_INPUTS = {
    "index": "a symbol, a file of levels, or the word weights (default: the bundle's own index)",
    "members": "a file of the index's members (default: the bundle's)",
    "index_weights": "a file of the index's weights or market caps (default: the bundle's)",
    "sectors": "a file of the stocks' sectors (default: the bundle's)",
    "allocation": "the tracker's share of the account (default: all the free cash)",
    **CONSTRAINT_INPUTS,
}
READING_OPTIONS = ("columns", "dayfirst", "decimal", "encoding")  # these apply to every file

# Fewer returns than this say nothing about how two stocks move together.
MIN_WINDOW = 20

# The paper's methods choose stocks without regard to these, and clipping the weights afterwards
# would not honour them.
_HYBRID_ONLY = (
    "max_weight",
    "min_weight",
    "include",
    "min_names",
    "sector_band",
    "max_turnover",
    "max_participation",
    "max_tracking_error",
    "measure",
    "cost_aversion",
    "tax_aversion",
    "max_gains",
    "max_fits",
)
TAX_POSITION = ("realized_short", "realized_long", "loss_carryforward")
TAX_SETTINGS = ("tax_short", "tax_long", "lot_method", "tax_aversion", "max_gains", *TAX_POSITION)


def _whole(value: Any, low: int, high: float = math.inf) -> int:
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+\s*", value):
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"of {low} or more" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"a whole number {span}")
    return int(value)


def _number(value: Any, expected: str, valid: Callable[[float], bool]) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number) or not valid(number):
        raise ValueError(expected)
    return number


_amount = partial(_number, expected="a number of 0 or more", valid=lambda x: x >= 0)
_gain = partial(_number, expected="an amount, which is negative for a loss", valid=math.isfinite)
_loss = partial(
    _number, expected="the size of the loss, such as 12000, with no sign", valid=lambda x: x >= 0
)
_fraction = partial(
    _number, expected="a fraction from 0 to 1 (5% is 0.05)", valid=lambda x: 0 <= x <= 1
)
_positive_fraction = partial(
    _number, expected="a fraction above 0 and up to 1 (5% is 0.05)", valid=lambda x: 0 < x <= 1
)


def _one_of(value: Any, choices: tuple[str, ...]) -> str:
    word = str(value).strip().lower()
    if word not in choices:
        raise ValueError(f"one of {', '.join(choices)}")
    return word


def _choice(*choices: str) -> Callable[[Any], str]:
    return partial(_one_of, choices=choices)


def parse_flag(value: Any) -> bool:
    """Read true or false, as a command line may spell them."""
    word = str(value).strip().lower()
    if word not in ("true", "yes", "1", "false", "no", "0"):
        raise ValueError("true or false")
    return word in ("true", "yes", "1")


def parse_columns(text: str) -> dict[str, list[str]]:
    """Read ``meaning=name`` pairs. A meaning may have a name for each of several files."""
    columns: dict[str, list[str]] = {}
    # A comma starts a pair only before "word=", so a name may hold commas.
    for pair in re.split(r"[,\uff0c](?=\s*\w+\s*=)", text.strip(", ")):
        meaning, _, name = (part.strip() for part in pair.partition("="))
        if not meaning or not name:
            raise SettingError(f'columns: expected pairs such as date=DATE1, got "{pair}".')
        columns.setdefault(meaning, []).append(name)
    return columns


def _tickers(value: Any) -> tuple[str, ...]:
    """Return tickers and file names alike. They can be told apart only once the data is read."""
    if isinstance(value, os.PathLike):
        return (os.fspath(value),)
    if isinstance(value, str):
        value = value.split(",")
    if not isinstance(value, Iterable):
        raise ValueError("tickers or a file of them")
    words = (label_text(item).strip() for item in value)
    return tuple(dict.fromkeys(word for word in words if word))


def _names(value: Any) -> tuple[str, ...]:
    words = value.split(",") if isinstance(value, str) else value
    if not isinstance(words, Iterable):
        raise ValueError("names, separated by commas")
    return tuple(dict.fromkeys(filter(None, (label_text(word).strip() for word in words))))


def _number_or_exclude(value: Any) -> float | str:
    if str(value).strip().lower() == EXCLUDE:
        return EXCLUDE
    return _number(value, f"a number or {EXCLUDE}", lambda _: True)


def check_allocation(value: Any) -> float | None:
    """Return a tracker's share of the account, or None for all the free cash."""
    try:
        return None if value is None else _fraction(value)
    except ValueError as error:
        raise SettingError(f"allocation: expected {error}, got {value!r}.") from None


def _option(default: Any, parse: Callable[[Any], Any], text: str, details: str = "") -> Any:
    """Define a setting. ``text`` is a flag's help. The manual and ``help()`` add ``details``."""
    return field(default=default, metadata={"parse": parse, "help": text, "details": details})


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

    k: int = _option(40, partial(_whole, low=1), "hold at most this many stocks")
    method: str = _option(
        "hybrid",
        _choice(*METHODS),
        f"how to select the stocks: {', '.join(METHODS)}",
        "``stochastic`` is the paper's selector, and the last three are its baselines.",
    )
    risk: str | None = _option(
        None,
        _choice("factor", "sample"),
        "risk model: factor or sample (default: factor for hybrid, else sample)",
        "``factor`` forecasts the error against today's index. ``sample`` is the paper's mean "
        "squared error of past returns.",
    )
    window: int = _option(
        750,
        partial(_whole, low=MIN_WINDOW),
        "daily returns that each decision looks at",
        f"It is at least {MIN_WINDOW}. ``track()`` uses every row unless this is given.",
    )
    schedule: str = _option(
        "quarterly", _choice(*PERIODS_A_YEAR), f"when to rebalance: {', '.join(PERIODS_A_YEAR)}"
    )
    fee: float = _option(5.0, _amount, "commission for one order")
    slippage: float = _option(
        0.0005, _fraction, "expected loss on each trade, as a fraction of its value"
    )
    cost_aversion: float = _option(
        1.0, _amount, "higher trades less and tracks less closely; 0 ignores costs"
    )
    seed: int = _option(
        0,
        partial(_whole, low=0, high=2**63 - 1),
        "seed of the selector",
        "The same inputs and seed give the same portfolio on the same machine and library "
        "versions. Elsewhere sums round differently, so a run may end as another seed would.",
    )
    max_weight: float | None = _option(None, _fraction, "largest weight of a stock")
    min_weight: float | None = _option(None, _fraction, "smallest weight of a stock that is held")
    exclude: tuple[str, ...] = _option(
        (),
        _tickers,
        "tickers never held, or a file of them",
        "They stay in the index that is tracked.",
    )
    include: tuple[str, ...] = _option(
        (),
        _tickers,
        "tickers always held, or a file of them",
        "Each gets at least ``min_weight``, or else 0.1%.",
    )
    sector_band: float | None = _option(
        None,
        _fraction,
        "furthest that a sector's weight may be from the index's",
        "Stocks without a sector form a sector of their own.",
    )
    max_turnover: float | None = _option(
        None,
        _fraction,
        "most that one rebalance may trade, one way",
        "That is half of its purchases and sales from the drifted holdings, as a fraction of the "
        "account. The first purchase is exempt.",
    )
    measure: str = _option(
        "squared",
        _choice("squared", "downside", "huber"),
        "what counts as error: squared, downside or huber",
        "With ``downside`` only a shortfall counts, and with ``huber`` large errors count less.",
    )
    certify: bool = _option(
        False,
        parse_flag,
        "also prove a lower bound on the tracking error",
        "The bound is on the fitted error, and needs ``measure=squared``.",
    )
    device: str = _option(
        "cpu", str, "torch device of the selector", "Only the CPU has been tested."
    )
    tax_short: float | None = _option(
        None,
        _fraction,
        "tax rate on short-term gains; with tax_long, it turns taxes on",
        "The top US federal rate is 0.408, with the tax on investment income.",
    )
    tax_long: float | None = _option(
        None, _fraction, "tax rate on long-term gains", "The top US federal rate is 0.238."
    )
    lot_method: str = _option(
        "least-tax",
        _choice("least-tax", "fifo"),
        "which lots a sale takes: least-tax or fifo",
        "``least-tax`` sells first the lots with the least tax per share, and you must name them "
        "to your broker. ``fifo`` sells the oldest, as a broker does if told nothing.",
    )
    tax_aversion: float = _option(
        1.0,
        _amount,
        "higher saves more tax and tracks less closely; 0 only avoids wash sales",
        "At 1, a basis point of tax is worth half a basis point of yearly tracking error. "
        "``max_gains`` applies even at 0.",
    )
    max_gains: float | None = _option(
        None,
        _amount,
        "most net gain to realise in a calendar year, in money",
        "With a low ``tax_aversion``, it moves an old portfolio towards the index a little each "
        "year.",
    )
    min_names: int = _option(
        1,
        partial(_whole, low=1),
        "hold at least this many stocks",
        "Each gets at least ``min_weight``, or else 0.1%.",
    )
    exclude_sectors: tuple[str, ...] = _option(
        (),
        _names,
        "sectors never held",
        "Letter case does not matter. Holding a stock with no sector gets a warning, unless "
        "``Unknown`` is excluded too. ``sector_band`` still applies to an excluded sector.",
    )
    lot_size: int = _option(
        1,
        partial(_whole, low=1),
        "order multiples of this many shares",
        "The sale of a whole holding is exempt. It has no effect on ``track()``.",
    )
    max_participation: float | None = _option(
        None,
        _positive_fraction,
        "largest order, as a fraction of average daily volume",
        "The average is over 20 sessions. It has no effect on ``track()``.",
    )
    max_tracking_error: float | None = _option(
        None,
        _positive_fraction,
        "cap on the predicted tracking error; alpha needs it",
        "The realised error can be higher.",
    )
    missing_alpha: float | str | None = _option(
        None, _number_or_exclude, "alpha of a stock that has none, or exclude (default: an error)"
    )
    realized_short: float | None = _option(
        None,
        _gain,
        "this year's net short-term gain so far, in place of what the files show",
        "A loss is negative.",
    )
    realized_long: float | None = _option(
        None,
        _gain,
        "this year's net long-term gain so far, in place of what the files show",
        "If only one of the two is given, the other is 0.",
    )
    loss_carryforward: float = _option(
        0.0, _loss, "capital loss carried over from earlier years", "Give it with no minus sign."
    )
    max_fits: int | None = _option(
        None,
        partial(_whole, low=1),
        "most sets of stocks that each tabu search fits; fewer is quicker, and may track worse",
        "It shortens the thorough search of ``risk=sample``, and of markets of up to 40 stocks.",
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            value = option.default if value is None else parse_setting(option.name, value)
            object.__setattr__(self, option.name, value)
        self._check_method()
        self._check_limits()
        self._check_taxes()

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> "Settings":
        """Build settings from what a user gave, which may have unknown keys or an unused seed."""
        cls.check_names(options)
        settings = cls(**options)
        if settings.method not in SEEDED_METHODS:
            settings.warn_ignored(["seed"], f"method={settings.method} draws no random numbers")
        return settings

    @classmethod
    def check_names(cls, names: Iterable[str], prefix: str = "", also: Iterable[str] = ()) -> None:
        """Refuse an unknown setting, calling it ``prefix + name``. ``also`` are further names."""
        known = [*(option.name for option in fields(cls)), *also]
        for name in names:
            if name not in known:
                raise SettingError(
                    f"Unknown setting {prefix}{name}.{suggest(name, known)} "
                    f"The settings are {', '.join(known)}."
                )

    @property
    def risk_model(self) -> str:
        """``risk``, or the method's own default."""
        return self.risk or ("factor" if self.method == "hybrid" else "sample")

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
    def stated_tax_position(self) -> tuple[float | None, float | None, float] | None:
        """The settings of ``TAX_POSITION``, or None if none is given."""
        if self.stated_gains is None and not self.loss_carryforward:
            return None
        return self.realized_short, self.realized_long, self.loss_carryforward

    @property
    def plans_for_tax(self) -> bool:
        """Whether tax is part of the decision. With the paper's methods it is only reported."""
        return self.tax_rates is not None and self.method == "hybrid"

    @property
    def may_defer_sales(self) -> bool:
        """Whether a holding may stay after it has left the index, for its tax or its volume."""
        return self.plans_for_tax or self.max_participation is not None

    def as_dict(self) -> dict[str, Any]:
        """Return plain values for records and reports, with the risk model spelt out."""
        lists = {name: list(v) for name, v in asdict(self).items() if isinstance(v, tuple)}
        return asdict(self) | lists | {"risk": self.risk_model}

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

    def _check_method(self) -> None:
        unsupported = self._changed(_HYBRID_ONLY)
        if unsupported and self.method != "hybrid":
            raise SettingError(
                f"method={self.method} cannot honour {' or '.join(unsupported)}. "
                "Use method=hybrid, or drop the setting."
            )
        if self.device != "cpu" and self.method not in SEEDED_METHODS:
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


SETTINGS = {setting.name: setting for setting in fields(Settings)}


def describe_setting(name: str) -> str:
    """Return a setting's help and its details, as whole sentences."""
    text, details = (SETTINGS[name].metadata[key] for key in ("help", "details"))
    return f"{text[0].upper()}{text[1:]}. {details}".strip()


add_section(
    Settings,
    "Args",
    ((n, inspect.formatannotation(s.type), describe_setting(n)) for n, s in SETTINGS.items()),
)


def parse_setting(name: str, value: Any) -> Any:
    """Return one setting's value, without checking it against the others."""
    try:
        return SETTINGS[name].metadata["parse"](value)
    except ValueError as error:
        raise SettingError(f"{name}: expected {error}, got {value!r}.") from None
