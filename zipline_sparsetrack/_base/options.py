"""The options of a real account that are not ``Settings``.

Their flags, the keys of ``account.toml`` and the comments that ``init`` writes all come from this
table. It imports nothing heavy, so that ``sparsetrack --help`` answers at once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from zipline_sparsetrack.constraints import is_number
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.settings import CONSTRAINT_INPUTS, Settings

CONFIG_VERSION = 1  # of the account's file
# A limit further than this from the close protects nothing, and is probably a percentage.
_MAX_LIMIT = 0.1

# A "path" is always one. "tickers" may name files of tickers, and a "symbol" or an "account" may
# be a file instead.
Kind = Literal["text", "number", "switch", "path", "tickers", "symbol", "account", "columns"]


@dataclass(frozen=True)
class Default:
    """An argument that was left out. The same value, if it is passed, overrides the file."""

    value: Any

    def __repr__(self) -> str:
        return repr(self.value)

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True)
class Option:
    """One keyword of ``rebalance()``, which is also a flag and a key of the account's file."""

    name: str
    kind: Kind
    help: str
    example: Any  # a value as the file would have it
    metavar: str | None = None
    default: Any = None
    many: bool = False  # the flag may be repeated, and the key may be a list
    choices: tuple[str, ...] = ()
    expected: str = ""  # what ``valid`` accepts, for the error
    valid: Callable[[Any], bool] | None = None

    @property
    def key(self) -> str:
        """The name in the file, where "folder" would not say which."""
        return "market" if self.name == "folder" else self.name

    def check(self, value: Any) -> Any:
        """Return the value, or the default for None. Files are checked when they are read."""
        if value is None:
            return self.default
        if (self.choices and value not in self.choices) or (self.valid and not self.valid(value)):
            expected = self.expected or " or ".join(map(repr, self.choices))
            raise SettingError(f"{self.key}: expected {expected}, got {value!r}.")
        return value


def _is_switch(value: Any) -> bool:
    return not hasattr(value, "__len__") and value in (True, False)


ACCOUNT = (
    Option("folder", "path", "a market folder", "sp500"),
    Option(
        "refresh",
        "switch",
        "first bring the market folder up to date, as `sparsetrack download --out` does",
        True,
        default=False,
        expected="True or False",
        valid=_is_switch,
    ),
    Option(
        "positions",
        "path",
        "a broker's export, or symbol,shares; give several, or a folder, for files of lots",
        "exports/Positions*.csv",
        many=True,
    ),
    Option(
        "trades",
        "path",
        "for taxes: recent trades of one of the household's accounts, and its name if the file "
        "lacks it",
        ["exports/History*.csv"],
        "[NAME=]FILE",
        many=True,
    ),
    Option(
        "sheltered",
        "account",
        "for taxes: all the accounts that are not taxed, by name or by file, in place of a guess",
        ["Roth IRA"],
        "NAME|FILE",
        many=True,
    ),
    Option(
        "account", "text", "the account to trade, in an export of several", "Individual", "NAME"
    ),
    Option(
        "cash",
        "number",
        "cash to add; without positions, the whole account; negative is a withdrawal",
        2000,
        expected="an amount such as 80000",
        valid=is_number,
    ),
    Option(
        "cash_buffer",
        "number",
        "cash left uninvested: below 1 a fraction of the account, from 1 an amount of money",
        0.005,
        "AMOUNT",
        default=0.0,
        expected="a fraction of the account such as 0.005, or an amount such as 500",
        valid=lambda value: is_number(value) and value >= 0,
    ),
    Option(
        "keep",
        "tickers",
        "holdings never traded, or a file of them; the rest is built around them",
        ["ABC", "XYZ"],
        "TICKERS",
        default=(),
        many=True,
    ),
    Option(
        "fractional",
        "switch",
        "trade shares to four decimals",
        True,
        default=False,
        expected="True or False",
        valid=_is_switch,
    ),
    Option(
        "limit",
        "number",
        "make limit orders this far from the close, such as 0.005",
        0.005,
        "FRACTION",
        expected=f"a fraction from 0 to {_MAX_LIMIT} (0.5% is 0.005)",
        valid=lambda value: is_number(value) and 0 <= value <= _MAX_LIMIT,
    ),
    Option("out", "path", "file for the orders", "orders.csv"),
    Option(
        "format",
        "text",
        "the order file's layout: csv, or ibkr for an Interactive Brokers basket",
        "ibkr",
        default="csv",
        choices=("csv", "ibkr"),
        expected="csv or ibkr",
    ),
    Option(
        "currency",
        "text",
        "the prices' currency; GBX is pence (default: the download's or the exchange's)",
        "USD",
    ),
    Option(
        "force",
        "switch",
        "write the orders even if a pre-trade check fails; with words, override only the stops "
        "of those kinds or stocks",
        ["old-export"],
        "KIND_OR_TICKER",
        default=False,
        many=True,
        expected="True, False, kinds of stop or tickers",
        valid=lambda value: (
            isinstance(value, str | list | tuple | set | frozenset) or _is_switch(value)
        ),
    ),
    Option("report", "path", "also write a page that shows the orders", "orders.html", "PAGE.html"),
)
CONSTRAINTS = (
    Option("constraints", "path", CONSTRAINT_INPUTS["constraints"], "limits.toml", "FILE.toml"),
    Option("alpha", "text", CONSTRAINT_INPUTS["alpha"], "score", "COLUMN"),
    Option("attributes", "path", CONSTRAINT_INPUTS["attributes"], "attributes.csv", "FILE"),
)
READING = (
    Option(
        "calendar",
        "text",
        "the exchange's code (default: a download's own, or else XNYS)",
        "XNYS",
        default="XNYS",
    ),
    Option(
        "dayfirst", "switch", "read 01/02/2024 as 1 February where a file does not show which", True
    ),
    Option(
        "decimal",
        "text",
        "the decimal mark, . or , where a file does not show which",
        ",",
        "MARK",
        choices=(".", ","),
    ),
    Option("encoding", "text", "the code page of files that are not Unicode", "cp1252"),
    Option(
        "columns",
        "columns",
        "say which column is which in any file, as in date=DATE1,close=Slotkoers",
        {"date": "DATE1"},
        "MEANING=NAME,...",
    ),
    Option(
        "layout",
        "path",
        "describes the files of a broker or a vendor that is not known",
        "my_broker.toml",
        "FILE.toml",
        many=True,
    ),
    Option(
        "index",
        "symbol",
        "the index's symbol among the prices, or its file (default: index.*)",
        "index.csv",
        "SYMBOL|FILE",
    ),
    Option(
        "close",
        "text",
        "what the stocks' closes mean (default: judged from each file's columns)",
        "traded",
        choices=("traded", "split-adjusted", "adjusted"),
    ),
)
OPTIONS = {option.name: option for option in (*ACCOUNT, *CONSTRAINTS, *READING)}
TICKER_LISTS = ("keep", "include", "exclude")


def ticker_list(value: Any, name: str) -> tuple[str, ...]:
    """Read tickers or files of them, in any of the ways that ``exclude`` may be given."""
    try:
        return Settings(exclude=value).exclude
    except SettingError:
        raise SettingError(f"{name}: expected tickers or a file of them, got {value!r}.") from None
