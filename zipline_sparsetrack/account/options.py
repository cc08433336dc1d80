"""The options of a real account, and the table of all the options that ``rebalance()`` takes.

This module imports nothing heavy, so that ``sparsetrack --help`` answers at once.
"""

from zipline_sparsetrack._base.options import (
    Kind,
    OneOf,
    Option,
    Section,
    Tag,
    by_name,
    is_number,
    is_switch,
    only,
    parse_switch,
    parse_tickers,
)
from zipline_sparsetrack.settings import CONSTRAINT_INPUTS, SETTINGS
from zipline_sparsetrack.tables.options import READING

# A limit further than this from the close protects nothing, and is probably a percentage.
_MAX_LIMIT = 0.1
ACCOUNT_FILE, HOUSEHOLD_FILE = "account.toml", "household.toml"  # their usual names


def _stops(value: object) -> bool | tuple[str, ...]:
    if is_switch(value):
        return bool(value)
    if not isinstance(value, str | list | tuple | set | frozenset):
        raise ValueError("True, False, kinds of stop or tickers")
    return parse_tickers(value)


FOLDER = Option(
    "folder",
    Kind.PATH,
    "a market folder",
    accepts="FilePath | None",
    section=Section.USUAL,
    file_key="market",
    file_help="Its prices come from `sparsetrack download`, or from your own files.",
    example="sp500",
)
ACCOUNT = by_name(
    Option(
        "refresh",
        Kind.SWITCH,
        "first bring the market folder up to date, as `sparsetrack download --out` does",
        default=False,
        parse=parse_switch,
        accepts="bool",
        tags=Tag.UNRECORDED,
        section=Section.USUAL,
        example=True,
    ),
    Option(
        "positions",
        Kind.PATH,
        "a broker's export, or symbol,shares; give several, or a folder, for files of lots",
        "It may also be shares by ticker.",
        accepts="FilePath | Sequence[FilePath] | Positions | Mapping[str, float] "
        "| pd.Series | None",
        tags=Tag.MANY | Tag.UNRECORDED,
        section=Section.USUAL,
        file_help="With a * in it, each run takes the newest match.",
        example="exports/Positions*.csv",
    ),
    Option(
        "trades",
        Kind.TRADES,
        "for gains and wash sales: recent trades of one of the household's accounts, and its name "
        "if the file lacks it",
        "It may be a list of files, or what ``read_trades`` made of them. To name accounts, give "
        'their files by name, as in ``{"Joint": ["2023.csv", "2024.csv"], "Roth": "roth.csv"}``.',
        accepts="FilePath | TradeHistory | Sequence[FilePath | TradeHistory] "
        "| Mapping[str, FilePath | Sequence[FilePath]] | None",
        tags=Tag.MANY | Tag.LIST | Tag.SAFEGUARD,
        metavar="[NAME=]FILE",
    ),
    Option(
        "sheltered",
        Kind.ACCOUNTS,
        "for taxes: all the accounts that are not taxed, by name or by file, in place of a guess",
        "A mapping may also say that an account is taxed, with False.",
        accepts="FilePath | Iterable[FilePath] | Mapping[str, bool] | Mapping[Path, bool] | None",
        tags=Tag.MANY | Tag.LIST,
        metavar="NAME|FILE",
        section=Section.TAXES,
        example=["Roth IRA"],
    ),
    Option(
        "account",
        Kind.TEXT,
        "the account to trade, in an export of several",
        accepts="str | None",
        metavar="NAME",
        section=Section.ACCOUNT,
        example="Individual",
    ),
    Option(
        "cash",
        Kind.AMOUNT,
        "cash to add; without positions, the whole account; negative is a withdrawal",
        parse=only("an amount such as 80000", is_number),
        accepts="float | None",
        tags=Tag.UNRECORDED,
        example=80000,
        one_off="cash = {value}, which counts again in every run. Take it out, and give a deposit "
        "or a withdrawal once, with --cash.",
    ),
    Option(
        "cash_only",
        Kind.SWITCH,
        "only move the cash: a withdrawal only sells, and a deposit only buys",
        default=False,
        parse=parse_switch,
        accepts="bool",
        tags=Tag.UNRECORDED,
        section=Section.ORDERS,
        example=True,
    ),
    Option(
        "dry_run",
        Kind.SWITCH,
        "show the orders, and change no file",
        "It saves no run, and does not ``refresh``.",
        default=False,
        parse=parse_switch,
        accepts="bool",
        tags=Tag.OUTPUT | Tag.UNRECORDED,
        one_off="dry_run, so no run will write orders. Take it out, and use --dry-run.",
    ),
    Option(
        "taxable",
        Kind.SWITCH,
        "whether this account pays tax on its gains (default: by its tax rates and its export)",
        "An account that does not takes no tax settings from its household.",
        parse=parse_switch,
        accepts="bool | None",
        section=Section.USUAL,
        example=False,
    ),
    Option(
        "traded",
        Kind.SWITCH,
        "whether a household makes orders for this account, or only counts its holdings and trades",
        default=True,
        parse=parse_switch,
        accepts="bool",
        section=Section.ACCOUNT,
        example=False,
    ),
    Option(
        "cash_buffer",
        Kind.NUMBER,
        "cash left uninvested: below 1 a fraction of the account, from 1 an amount of money",
        default=0.0,
        parse=only(
            "a fraction of the account such as 0.005, or an amount such as 500",
            lambda value: is_number(value) and value >= 0,
        ),
        accepts="float",
        metavar="AMOUNT",
        section=Section.USUAL,
        example=0.005,
        initial=0.005,  # Prices move between the close and the fills.
    ),
    Option(
        "keep",
        Kind.TICKERS,
        "holdings never traded, or a file of them; the rest is built around them",
        "They count in the risk, but not in ``k`` or the limits.",
        default=(),
        parse=parse_tickers,
        accepts="FilePath | Iterable[str]",
        tags=Tag.MANY | Tag.LIST,
        metavar="TICKERS",
        section=Section.USUAL,
        example=["ABC", "XYZ"],
    ),
    Option(
        "fractional",
        Kind.SWITCH,
        "trade shares to four decimals",
        default=False,
        parse=parse_switch,
        accepts="bool",
        section=Section.ORDERS,
        example=True,
    ),
    Option(
        "limit",
        Kind.NUMBER,
        "make limit orders this far from the close, such as 0.005",
        parse=only(
            f"a fraction from 0 to {_MAX_LIMIT} (0.5% is 0.005)",
            lambda value: is_number(value) and 0 <= value <= _MAX_LIMIT,
        ),
        accepts="float | None",
        metavar="FRACTION",
        section=Section.ORDERS,
        example=0.005,
    ),
    Option(
        "out",
        Kind.PATH,
        "file for the orders",
        "If the run fails, an order file already there is renamed. With taxes, the lots to sell go "
        "beside it, in ``NAME-lots.csv``.",
        accepts="FilePath | None",
        tags=Tag.OUTPUT | Tag.UNRECORDED,
        section=Section.USUAL,
        initial="orders.csv",
    ),
    Option(
        "format",
        Kind.TEXT,
        "the order file's layout: csv, or ibkr for an Interactive Brokers basket",
        default="csv",
        parse=OneOf(("csv", "ibkr"), "csv or ibkr"),
        tags=Tag.OUTPUT,
        section=Section.ORDERS,
        example="ibkr",
    ),
    Option(
        "currency",
        Kind.TEXT,
        "the prices' currency; GBX is pence (default: the download's or the exchange's)",
        accepts="str | None",
        section=Section.ORDERS,
        example="USD",
    ),
    Option(
        "force",
        Kind.STOPS,
        "write the orders even if a pre-trade check fails; with words, override only the stops "
        "of those kinds or stocks",
        'True overrides every stop, and ``["old-export", "AAPL"]`` only those.',
        default=False,
        parse=_stops,
        accepts="bool | str | Iterable[str]",
        tags=Tag.MANY | Tag.UNRECORDED,
        metavar="KIND_OR_TICKER",
        opposite=("--no-force", "keep every check, whatever the account's file says"),
        one_off="force, which overrides pre-trade checks in every run, and so will hide a new "
        "fault. Take it out, and use --force once you have checked a stop.",
    ),
    Option(
        "report",
        Kind.PATH,
        "also write a page that shows the orders",
        accepts="FilePath | None",
        tags=Tag.OUTPUT | Tag.UNRECORDED,
        metavar="PAGE.html",
        section=Section.ORDERS,
        example="orders.html",
    ),
)
OPTIONS = by_name(FOLDER) | ACCOUNT | SETTINGS | CONSTRAINT_INPUTS | READING
TICKER_LISTS = tuple(name for name, option in OPTIONS.items() if option.kind is Kind.TICKERS)
