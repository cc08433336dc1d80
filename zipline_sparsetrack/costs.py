"""``TradingCosts``: what an order costs, as the user states it.

This module imports nothing heavy, so that ``sparsetrack --help`` answers at once.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar

from zipline_sparsetrack._base.options import parse_amount, parse_number
from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack.errors import SettingError

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike
    from zipline.pipeline import Factor

_Amounts = TypeVar("_Amounts")  # a number, an array or a Series

_parse_rate = partial(
    parse_number,
    expected="a fraction from 0 to 1 (5 basis points are 0.0005)",
    valid=lambda x: 0 <= x <= 1,
)


@dataclass(frozen=True, repr=False)
class TradingCosts:
    """The commission and the slippage of an order. Every field is 0 unless it is given.

    An order for ``shares`` that are worth ``value`` costs::

        commission = max(minimum, per_order + per_share * shares + per_value * value)
        slippage = value * (half_spread + impact * volatility * sqrt(shares / volume))

    ``volatility`` is the stock's daily standard deviation over the last year of the window, and
    ``volume`` its average daily volume over 20 sessions.

    Args:
        per_order: The commission for each order, in money.
        per_share: The commission for each share, in money.
        minimum: The least commission of an order, in money.
        per_value: The commission as a fraction of the order's value.
        half_spread: Half the bid-ask spread, as a fraction of the price. It may differ by stock, in
            any form that a constraint's values take: a Series by symbol, a table of dates x
            symbols, a Pipeline factor, or the name of a column of ``attributes``.
        impact: The coefficient of the square-root law of market impact. Studies of stock markets
            find about 0.5 to 1.

    Raises:
        SettingError: A number is negative, or a fraction is above 1.

    Examples:
        >>> from zipline_sparsetrack import TradingCosts
        >>> TradingCosts(per_share=0.005, minimum=1, half_spread=0.0003)
        TradingCosts(per_share=0.005, minimum=1, half_spread=0.0003)
    """

    per_order: float = 0.0
    per_share: float = 0.0
    minimum: float = 0.0
    per_value: float = 0.0
    half_spread: (
        float | pd.Series | pd.DataFrame | Mapping[str, float] | ArrayLike | Factor | str
    ) = 0.0
    impact: float = 0.0

    # Only ``ZiplineCosts`` sets these.
    half_spread_per_share = 0.0
    price_impact = 0.0
    volume_limit = 0.0

    def __post_init__(self) -> None:
        for name in FIELDS:
            value = 0.0 if getattr(self, name) is None else getattr(self, name)
            if name != "half_spread" or _is_one_number(value):
                parse = _parse_rate if name in ("per_value", "half_spread") else parse_amount
                try:
                    value = parse(value)
                except ValueError as error:
                    raise SettingError(f"costs: {name}: expected {error}, got {value!r}.") from None
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        pairs = (f"{name}={value!r}".removesuffix(".0") for name, value in self.as_dict().items())
        return f"TradingCosts({', '.join(pairs)})"

    def commission(self, shares: _Amounts, value: _Amounts) -> _Amounts:
        """Return the commission of an order, or of each of several. Their signs do not matter.

        Args:
            shares: The order's shares: a number, an array or a Series. No shares cost nothing.
            value: What those shares are worth.

        Returns:
            The commission, in the form of ``shares``.

        Examples:
            >>> from zipline_sparsetrack import TradingCosts
            >>> costs = TradingCosts(per_share=0.005, minimum=1)
            >>> costs.commission(100, 5_000), costs.commission(-1_000, -50_000)
            (1.0, 5.0)
        """
        amounts: Any = shares, value
        fee = self.per_order + self.per_share * abs(amounts[0]) + self.per_value * abs(amounts[1])
        # This takes the larger of the two without numpy, which is slow to import.
        return (fee * (fee >= self.minimum) + self.minimum * (fee < self.minimum)) * (shares != 0)

    @property
    def least_commission(self) -> float:
        """The commission of the smallest order."""
        return max(self.per_order, self.minimum)

    @property
    def common_spread(self) -> float:
        """The half spread that serves for every stock, or 0 if it differs by stock."""
        return self.half_spread if isinstance(self.half_spread, float) else 0.0

    @property
    def spreads_by_stock(self) -> Any:
        """The half spreads as they were given, or None if one number serves for every stock."""
        return None if isinstance(self.half_spread, float) else self.half_spread

    @property
    def has_impact(self) -> bool:
        """Whether an order moves the price, by an amount that depends on the stock's volume."""
        return bool(self.impact or self.price_impact)

    def as_dict(self) -> dict[str, float | str]:
        """Return the fields that are not 0, as plain values."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        if not isinstance(self.half_spread, float | str):
            values["half_spread"] = "by stock"
        return {name: value for name, value in values.items() if value}


@dataclass(frozen=True, repr=False)
class ZiplineCosts(TradingCosts):
    """Costs with the slippage of Zipline's ``FixedSlippage`` or ``VolumeShareSlippage``.

    The first is ``shares * half_spread_per_share``, and the second is
    ``value * price_impact * min(shares / volume, volume_limit) ** 2``.
    """

    half_spread_per_share: float = 0.0
    price_impact: float = 0.0
    volume_limit: float = 0.0


FIELDS = tuple(each.name for each in fields(TradingCosts))


def parse_costs(given: Any) -> TradingCosts:
    """Read costs from a table of their fields, or from text such as ``per_order=5,impact=0.5``."""
    if isinstance(given, TradingCosts):
        return given
    if isinstance(given, str):
        pairs = [[part.strip() for part in pair.split("=")] for pair in given.split(",")]
        if all(len(pair) == 2 and all(pair) for pair in pairs):
            given = dict(pairs)
            if len(given) < len(pairs):
                raise ValueError("each name once")
    if not isinstance(given, Mapping):
        raise ValueError("a TradingCosts, or pairs such as per_share=0.005,minimum=1")
    for name in given:
        if name not in FIELDS:
            raise SettingError(
                f"costs: unknown key {name}.{suggest(str(name), FIELDS)} The keys are "
                f"{', '.join(FIELDS)}."
            )
    return TradingCosts(**given)


def _is_one_number(value: Any) -> bool:
    """Tell a number, which a flag gives as text, from values by stock or the name of a column."""
    if isinstance(value, str):
        return not value.strip() or value.strip()[0] in "0123456789.+-"
    return isinstance(value, Real) or getattr(value, "shape", None) == ()
