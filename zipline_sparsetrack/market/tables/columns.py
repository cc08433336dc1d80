"""What column names mean. A vendor's spelling is added as one word in this table."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

# Names are in lower case without punctuation. Where a file has several, the earliest here wins.
_NAMES = {
    "date": "date dlycaldt caldt observationdate tradedate tradingdate pricedate asofdate asof "
    "holdingsdate effectivedate datadate dates datetime timestamp windowstart session day time "
    "datum fecha data",
    "symbol": "holdingticker symbol ticker tickersymbol stocksymbol stockticker issuerticker tic "
    "symbolcusip emittententicker code stock instrument asset constituent member",
    "permno": "permno lpermno",
    "name": "name securityname company companyname description securitydescription "
    "investmentname security holding holdings",
    # Prices
    "open": "open dlyopen openprc openprice opening eroffnung ouverture apertura",
    "high": "high dlyhigh askhi highprice hoch plushaut maximo",
    "low": "low dlylow bidlo lowprice tief plusbas minimo",
    "close": "dlyprc prc close closelast closeprice closingprice closing dlyclose closeunadj "
    "pxlast lastprice last price shareprice indexlevel level indexvalue spindx schlusskurs "
    "schluss zuletzt kurs cloture dernier cierre ultimo",
    "adj_close": "adjclose adjustedclose closeadj closeadjusted adjcloseprice adjustedcloseprice "
    "adjustedclosingprice adjustedprice adjprice adjusted totalreturnindex",
    "volume": "volume vol dlyvol pxvolume totalvolume volumen",
    "dividend": "dividend dividends divcash dividendamount exdividend divamt dlyorddivamt "
    "cashdividend dividendpershare div",
    "special_dividend": "dlynonorddivamt",
    "split": "split splits stocksplits stocksplit splitratio splitfactor splitcoefficient "
    "dlyfacprc",
    "extra_shares": "facpr",
    "split_divisor": "cfacpr dlycumfacpr",
    "return": "dlyret ret vwretd return returns dailyreturn",
    "delisting_return": "dlret delret",
    "share_class": "shrcls shareclass",
    # Weights and members
    "weight": "weight indexweight weights weighting weightpct weightpercent percentweight "
    "portfolioweight marketweight ofnetassets offund offunds ofportfolio ofindex "
    "percentoffund allocation gewichtung gewicht",
    "value": "marketvalue currentvalue mktval totalvalue positionvalue value marktwert",
    "cap": "dlycap marketcap mktcap mcap marketcapitalization marketcapitalisation cap",
    "shares_outstanding": "shrout",
    "asset_class": "assetclass securitytype assetcategory assettype classofshares anlageklasse",
    "sector": "sector gicssector sectorname sektor industry",
    "tickers": "tickers symbols members constituents components",
    "start": "startdate start mbrstartdt from fromdate dateadded added entrydate begin",
    "end": "enddate end dateremoved removed exitdate to todate",
    "last_day": "mbrenddt ending thru through",
    "is_member": "ismember inindex included",
    # Positions
    "shares": "shares quantity qty sharesheld position units numberofshares sharesparvalue",
    "currency": "currency",
}
_WIDE = 8  # names to each known one; no vendor's own header is as obscure as that
_MEANINGS = {
    name: (meaning, rank)
    for meaning, names in _NAMES.items()
    for rank, name in enumerate(names.split())
}


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """Return a name in lower case, without accents, punctuation or Alpha Vantage's ``4.``."""
    letters = unicodedata.normalize("NFKD", re.sub(r"^\s*\d\. ", "", name)).lower()
    return re.sub(r"[^a-z0-9]", "", letters)


@lru_cache(maxsize=4096)
def _look_up(name: str) -> tuple[str, int] | None:
    name = unicodedata.normalize("NFKC", name)
    without_unit = re.sub(r"[(\[].*[)\]]|[ _](in )?(USD|EUR|GBP)$", "", name, flags=re.IGNORECASE)
    return _MEANINGS.get(plain(name)) or _MEANINGS.get(plain(without_unit))


def meaning_of(name: str) -> str | None:
    """Return what a column of this name holds, or None."""
    found = _look_up(name)
    return found[0] if found else None


def find_columns(header: Sequence[str]) -> dict[str, list[int]]:
    """Map each meaning to the place of its best-named column, or places if that name repeats."""
    best: dict[str, tuple[int, list[int]]] = {}
    for place, name in enumerate(header):
        if found := _look_up(name):
            meaning, rank = found
            if meaning not in best or rank < best[meaning][0]:
                best[meaning] = (rank, [place])
            elif rank == best[meaning][0]:
                best[meaning][1].append(place)
    return {meaning: places for meaning, (_, places) in best.items()}


def is_mostly_tickers(header: Sequence[str]) -> bool:
    """Tell a wide table's header, in which LOW, DAY and TIC are stocks like any other."""
    names = [name for name in header[1:] if name]
    known = [meaning for meaning in map(meaning_of, names) if meaning]
    in_capitals = all(name == name.upper() for name in names if meaning_of(name) != "date")
    return in_capitals and len(names) > _WIDE * len(known) and "permno" not in find_columns(header)


def count_names(row: Sequence[str]) -> int:
    """Count the cells of a row that are known column names."""
    return sum(1 for cell in row if cell and not cell[-1].isdigit() and _look_up(cell))
