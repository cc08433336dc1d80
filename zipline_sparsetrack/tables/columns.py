"""What the usual column names mean. Names that only one source uses belong in its layout file."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache

from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack.errors import DataError, SettingError

# Each meaning has the column names that files use for it, in lower case and with no spaces or
# punctuation: "Qty Held" is qtyheld. Where a file has several, the earliest here wins.
_COLUMN_ALIASES = {
    "date": "date dlycaldt caldt observationdate tradedate tradingdate pricedate asofdate asof "
    "holdingsdate effectivedate datadate reportdate statementdate cobdate traddt date1 dates "
    "pricingdate datetime timestamp windowstart session day time datum fecha data",
    "symbol": "holdingticker symbol ticker tickersymbol stocksymbol stockticker issuerticker tic "
    "symbolcusip tckrsymb tscode emittententicker code stock instrument "
    "financialinstrument asset constituent member",
    "permno": "permno lpermno",
    "name": "name securityname company companyname description securitydescription "
    "investmentname security holding holdings",
    "series": "series sctysrs",
    # Prices
    "open": "open dlyopen openprc openprice opnpric opening eroffnung ouverture apertura",
    "high": "high dlyhigh askhi highprice hghpric hoch plushaut maximo",
    "low": "low dlylow bidlo lowprice lwpric tief plusbas minimo",
    "close": "dlyprc prc close closelast closeprice closingprice clspric closing dlyclose "
    "pxlast lastprice markprice currentprice marketprice last latest price shareprice "
    "indexlevel level indexvalue spindx schlusskurs "
    "schluss zuletzt kurs cloture dernier cierre ultimo",
    "adj_close": "adjclose adjustedclose closeadj closeadjusted adjcloseprice adjustedcloseprice "
    "adjustedclosingprice adjustedprice adjprice adjusted totalreturnindex",
    "traded_close": "closeunadj unadjustedclose unadjclose closeunadjusted rawclose",
    "previous_close": "preclose prevclose previousclose prevcloseprice previouscloseprice "
    "prvsclsgpric priorclose",
    "change": "pctchg pctchange changepct changepercent percentchange",
    "volume": "volume vol dlyvol pxvolume totalvolume ttltrdqnty tottrdqty ttltradgvol volumen",
    "dividend": "dividend dividends divcash dividendamount exdividend divamt dlyorddivamt "
    "cashdividend dividendpershare div",
    "special_dividend": "dlynonorddivamt",
    "split": "split splits stocksplits stocksplit splitratio splitfactor splitcoefficient "
    "dlyfacprc",
    "extra_shares": "facpr",  # CRSP's additional shares for each old share in a split
    "split_divisor": "cfacpr dlycumfacpr",
    "return": "dlyret ret vwretd return returns dailyreturn",
    "delisting_return": "dlret delret",
    "share_class": "shrcls shareclass",
    # Weights and members
    "weight": "weight indexweight weights weighting weightpct weightpercent percentweight "
    "portfolioweight marketweight ofnetassets offund offunds ofportfolio ofindex "
    "percentoffund allocation gewichtung gewicht",
    "value": "marketvalue currentvalue mktval totalvalue positionvalue endingvalue mktvalue value "
    "marktwert",
    "cap": "dlycap marketcap mktcap mcap marketcapitalization marketcapitalisation cap",
    "shares_outstanding": "shrout",
    "asset_class": "assetclass securitytype assetcategory assettype classofshares anlageklasse",
    "exchange": "exchange listingexchange borse location country",
    "sector": "sector gicssector sectorname sektor industry",
    "tickers": "tickers symbols members constituents components",
    "start": "startdate start mbrstartdt from fromdate dateadded added entrydate begin",
    "end": "enddate end dateremoved removed exitdate to todate",
    "last_day": "mbrenddt ending thru through",
    "is_member": "ismember inindex included",
    # Positions
    "shares": "shares quantity qty sharesheld position units numberofshares sharesparvalue",
    "currency": "currency baseccy marketcurrency localcurrency ccy marktwahrung wahrung",
    "account": "accountnumber accountno accountnum accountid accountnamenumber account",
    "account_name": "accountname accountnickname accountregistration",
    "acquired": "acquired acquireddate dateacquired acquisitiondate opendate openeddate "
    "dateopened opendatetime purchasedate datepurchased lotdate buydate",
    "basis": "basis costbasis costbasistotal totalcostbasis totalcost "
    "adjustedcostbasis adjustedcost bookcost",
    "unit_cost": "costpershare costshare costbasispershare costbasisshare costbasisprice "
    "costprice unitcost pricepaid purchaseprice averagecostbasis averagecost avgcost",
    "multiplier": "multiplier mult",
    "reinvest": "reinvest reinvestdividends reinvestdividend dividendreinvestment drip",
    "action": "buysell transactiontype transcode action side activitytype activity transaction",
}
# These meanings have no name that is safe in every kind of file, so a layout or the user gives
# them. In account files, the readers in ``broker/`` also look for most of them.
_OTHER_MEANINGS = (
    "dividend_factor fee amount proceeds gain short_gain long_gain disallowed status option "
    "account_type amount_currency gain_currency fee_currency fx_rate inverse_fx_rate detail "
    "ending_cash identifier old_symbol new_symbol effect cum_dividend"
)
MEANINGS = (*_COLUMN_ALIASES, *_OTHER_MEANINGS.split())
# What a column of asset classes says of anything but a stock.
NOT_EQUITY = (
    r"cash|money market|geldmarkt|barmittel|future|forward|option|swap|derivat|currenc|^fx$|bond"
    r"|forex|fixed income|treasury|collateral|warrant|^rights?$|^cfd|crypto"
)
MAX_QUOTED = 60  # characters of a cell that an error repeats
_SHOWN = 40  # names of a header that an error repeats
_GARBLED = re.compile("[\x80-\u0192\u2013-\u2122\ufffd]{2}")  # Windows-1252's letters and marks
# Not counted as names, so that a table of trades never outscores the holdings above it.
_TRADE_MEANINGS = ("action", "account")
_UNKNOWN_PER_KNOWN = 8  # unknown names per known one, beyond which a header is a row of tickers
_BY_NAME = {
    name: (meaning, rank)
    for meaning, names in _COLUMN_ALIASES.items()
    for rank, name in enumerate(names.split())
}


UserColumns = Mapping[str, str]  # the user's own names, normalised by ``_key``, to their meanings
_NO_USER_COLUMNS: UserColumns = {}


@lru_cache(maxsize=4096)
def normalise_name(name: str) -> str:
    """Return a name in lower case, without accents, punctuation or Alpha Vantage's ``4.``."""
    letters = unicodedata.normalize("NFKD", re.sub(r"^\s*\d\. ", "", name)).lower()
    return re.sub(r"[^a-z0-9]", "", letters)


def parse_user_columns(columns: object) -> UserColumns:
    """Check the option ``columns``, which gives each meaning a name or a list of names."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise SettingError(f'columns: expected a dict such as {{"date": "Day"}}, got {columns!r}.')
    user_columns: dict[str, str] = {}
    for word, given in columns.items():
        meaning = word if word in MEANINGS else meaning_of(str(word))
        if meaning is None:
            raise SettingError(
                f"columns: expected a meaning such as date, symbol, close, weight or shares, "
                f"got {word!r}.{suggest(str(word), MEANINGS)}"
            )
        for name in given if isinstance(given, list | tuple) else [given]:
            if not isinstance(name, str) or not name.strip():
                raise SettingError(f"columns: expected a column's name for {word}, got {name!r}.")
            if (other := user_columns.setdefault(_key(name), meaning)) != meaning:
                raise SettingError(f'columns: "{name}" is both {other} and {meaning}. Keep one.')
    return user_columns


def _key(name: str) -> str:
    """Normalise a user's column name. This keeps every alphabet, and the % of "Change %"."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


@lru_cache(maxsize=4096)
def _known(name: str) -> tuple[str, int] | None:
    name = unicodedata.normalize("NFKC", name)
    without_unit = re.sub(r"[(\[].*[)\]]|[ _](in )?(USD|EUR|GBP)$", "", name, flags=re.IGNORECASE)
    if "%" in name and normalise_name(name) in ("change", "chg"):
        return "change", 0
    return _BY_NAME.get(normalise_name(name)) or _BY_NAME.get(normalise_name(without_unit))


def _look_up(name: str, user_columns: UserColumns) -> tuple[str, int] | None:
    """Return a name's meaning and rank. The user's names outrank all of ours."""
    if user_columns and (meaning := user_columns.get(_key(name))):
        return meaning, -1
    return _known(name)


def meaning_of(name: str, user_columns: UserColumns = _NO_USER_COLUMNS) -> str | None:
    """Return what a column of this name holds, or None."""
    found = _look_up(name, user_columns)
    return found[0] if found else None


def is_user_column(name: str, user_columns: UserColumns) -> bool:
    """Tell whether the user said what this column means."""
    return bool(user_columns) and _key(name) in user_columns


def find_columns(
    header: Sequence[str], user_columns: UserColumns = _NO_USER_COLUMNS
) -> dict[str, list[int]]:
    """Map each meaning to the index of its best-named column, or to several if the name repeats."""
    best: dict[str, tuple[int, list[int]]] = {}
    for col, name in enumerate(header):
        if found := _look_up(name, user_columns):
            meaning, rank = found
            if meaning not in best or rank < best[meaning][0]:
                best[meaning] = (rank, [col])
            elif rank == best[meaning][0]:
                best[meaning][1].append(col)
    return {meaning: cols for meaning, (_, cols) in best.items()}


def is_mostly_tickers(header: Sequence[str]) -> bool:
    """Tell whether a header is a wide table's, in which LOW, DAY and TIC are just tickers."""
    names = [name for name in header[1:] if name]
    known = [meaning for meaning in map(meaning_of, names) if meaning]
    in_capitals = all(name == name.upper() for name in names if meaning_of(name) != "date")
    mostly_unknown = len(names) > _UNKNOWN_PER_KNOWN * len(known)
    return in_capitals and mostly_unknown and "permno" not in find_columns(header)


def count_names(row: Sequence[str], user_columns: UserColumns = _NO_USER_COLUMNS) -> int:
    """Count the cells of a row that are known column names."""
    found = (
        _look_up(cell, user_columns)
        for cell in row
        if cell and (not cell[-1].isdigit() or is_user_column(cell, user_columns))
    )
    return sum(1 for pair in found if pair and pair[0] not in _TRADE_MEANINGS)


def is_garbled(text: str) -> bool:
    """Tell whether a text looks like another alphabet that was read as Windows-1252."""
    return bool(_GARBLED.search(text))


class MissingColumnsError(DataError):
    """A table is not of the kind that was asked for, or has names that we do not know."""


def missing_columns(where: object, expected: str, header: Sequence[str], example: str) -> DataError:
    """Return the error for a table that lacks a column, with its header and the remedy."""
    names = [" ".join(name.split())[:MAX_QUOTED] for name in header if name]
    if not names:
        return MissingColumnsError(
            f"{where}: expected {expected}, got no header. Add a row of names."
        )
    seen = ", ".join(names[:_SHOWN]) + (", ..." if len(names) > _SHOWN else "")
    garbled = " If they look garbled, pass --encoding." if is_garbled(seen) else ""
    remedy = f" Say which column is which, as in --columns {example} (in Python, columns=)."
    return MissingColumnsError(
        f"{where}: expected {expected}, got {seen}.{remedy if example else ''}{garbled}"
    )
