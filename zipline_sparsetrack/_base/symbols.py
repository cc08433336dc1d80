"""Every rule about a ticker's spelling.

One stock is BRK.B to most vendors, BRKB to iShares, BRK-B to Yahoo and BRK B to Interactive
Brokers. The functions here read a ticker from text, match two spellings, and write the one that a
vendor, a broker or a file's name needs.
"""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import count

from zipline_sparsetrack._base.currencies import SUFFIX_CURRENCY

# What vendors put around the ticker when they name a download.
_FILE_NAME = re.compile(
    r"(?:daily_adjusted_|daily_|table_|wiki[-_]|eod[-_]|download data - [a-z]+_[a-z]{2}_[a-z]+_)?"
    r"(?P<ticker>.+?)"
    r"(?:_us_d|_(?:19|20)\d\d(?:-?\d\d-?\d\d)?|[ _-](?:stock price history|historische daten"
    r"|historical[ _]?(?:data|prices)|history|daily|data|prices?|quotes|1d))*"
    r"(?: ?\(\d+\)| - copy| copy)?",
    re.IGNORECASE,
)
_TICKER = re.compile(r"[\^$]?[A-Z0-9][A-Z0-9&=^*+./:_-]{0,19}( [A-Z]{1,2})?")
# Bloomberg's codes for the US as a whole, NYSE, Nasdaq's three tiers, American, Arca, Cboe and OTC.
_US_VENUE = "U[SNWQRAPFV]( EQUITY)?"
_US_SUFFIX = re.compile(rf"\.US$| {_US_VENUE}$")  # Stooq's and Bloomberg's
_ONE_STOCK = re.compile(r"\S+ ([AB]|U[SNW]|U. EQUITY)", re.IGNORECASE)  # BRK B, not BRK and B
_SUPERSCRIPTS = re.compile("[¹²³⁰⁴-⁹⁽⁾]")  # footnote marks, which normalising turns into digits
_FOOTNOTE = re.compile(r"^[*†‡§]+ ?|(?<=[\w.])( ?([*†‡§#]|[(\[](\d\d?|[A-Z])[)\]])){1,4}$")
_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d")
_CUSIP = re.compile(r"[0-9A-Z]\d\d[0-9A-Z*@#]{5}\d")
CUSIP_LENGTH = 9
_CUSIP_COUNTRIES = ("US", "CA")  # their ISINs are a CUSIP between the country and a check digit
_OPTION_OR_CUSIP = re.compile(r".*\d{6}[CP][\d.]+|\d{3}[0-9A-Z]{5}\d")
_INDEX = re.compile(r"[\^$.].+|I:.+|.+ INDEX")  # as Yahoo, brokers, Polygon and Bloomberg mark one
_MONEY_FUND = re.compile(r"[A-Z]{3}XX")  # Nasdaq keeps this ending for money market funds
_WORDS = re.compile(r"[A-Z][a-z]")  # "Apple Inc" is not two tickers
_NO_TICKER = ("", "N/A", "#N/A", "NULL", "NONE", "NO NUMBER")  # but NA and NAN are tickers
_LONGEST = 20  # characters of a ticker, as in the patterns here
_RETIRED = re.compile(r"(.+)\.(19|20)\d\d")  # DELL.2013 is the DELL that ended in 2013
_SAFE_TICKER = re.compile(r"[A-Z0-9][A-Z0-9&./ -]{0,19}")
_YAHOO_SYMBOL = re.compile(r"\^?[A-Z0-9][A-Z0-9&.=-]{0,19}")
# Exchanges' suffixes that also mark a voting, a preferred or a called share.
_ALSO_US_SHARE_TYPES = ("V", "PR", "CL")
_YAHOO_SUFFIX = re.compile(r"\.[A-Z]{1,3}")
_SHARE_CLASS = re.compile(r"([A-Z0-9]+)[./ -]([A-Z])")
_CLASS_LETTER = re.compile(r"([A-Z]{2,})[ABCKL]")  # the endings that US share classes have
_MAY_HIDE_A_CLASS = re.compile(r"[A-Z]{2,}[AB]")
# Windows takes these for devices, whatever follows the first dot.
_RESERVED = re.compile(r"(CON|PRN|AUX|NUL|COM\d|LPT\d)(\..*)?", re.IGNORECASE)


# Reading


def clean_ticker(text: str) -> str:
    """Return a ticker in capitals, without footnote marks or a US suffix, or "" for none."""
    ticker = unicodedata.normalize("NFKC", _SUPERSCRIPTS.sub("", text)).replace("\u200b", "")
    ticker = _FOOTNOTE.sub("", " ".join(ticker.split()).strip("'\"=").upper())
    ticker = re.sub(r"^(\d+)\.0$", r"\1", ticker)  # a PERMNO that passed through a float
    return "" if ticker.strip("-") in _NO_TICKER else _US_SUFFIX.sub("", ticker)


def is_ticker(text: str) -> bool:
    """Tell a cleaned ticker from a company's name or a sentence."""
    return bool(_TICKER.fullmatch(text))


def is_isin(text: str) -> bool:
    """Tell an international securities number, such as ``US0000000001``, from a ticker."""
    return bool(_ISIN.fullmatch(text))


def security_id(code: str) -> str:
    """Return a code's CUSIP, or else its ISIN, or "" if it is neither."""
    if is_isin(code):
        return code[2:-1] if code.startswith(_CUSIP_COUNTRIES) else code
    # One character repeated, as in 000000000, stands for none.
    return code if _CUSIP.fullmatch(code) and len(set(code)) > 1 else ""


def is_stock_ticker(text: str) -> bool:
    """Tell a stock's ticker from an option's code, a CUSIP or an ISIN in a broker's file."""
    return is_ticker(text) and not _OPTION_OR_CUSIP.fullmatch(text) and not is_isin(text)


def is_index_symbol(symbol: str) -> bool:
    """Tell whether a symbol is marked as an index's, as ``^GSPC`` and ``$SPX`` are."""
    return bool(_INDEX.fullmatch(symbol))


def is_money_fund(ticker: str) -> bool:
    """Tell whether a ticker is spelt as those of US money market funds are."""
    return bool(_MONEY_FUND.fullmatch(ticker.rstrip(".")))


def ticker_of_file(stem: str) -> str:
    """Return the ticker in a name such as ``daily_adjusted_AAA`` or ``aaa_us_d``."""
    stem = re.sub("^%5E", "^", stem, flags=re.IGNORECASE)  # as a browser saves Yahoo's ^GSPC
    found = _FILE_NAME.fullmatch(stem)
    return clean_ticker(found["ticker"] if found else stem)


def split_tickers(text: str) -> list[str]:
    """Return the tickers in one cell, such as ``AAA,BBB``, ``AAA BBB`` or ``['AAA', 'BBB']``."""
    parts = re.split(r"[,;|\n]", text.strip("[]{}() "))
    if len(parts) == 1 and not _ONE_STOCK.fullmatch(parts[0]) and not _WORDS.search(text):
        parts = parts[0].split()
    return [ticker for ticker in map(clean_ticker, parts) if ticker]


# Matching


def symbol_key(symbol: object) -> str:
    """Return what ``BRK.B``, ``brk-b``, ``BRK/B``, ``BRK B`` and ``BRKB`` have in common."""
    return re.sub(r"[\s./_-]", "", str(symbol)).upper()


def match_symbols(wanted: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """Map each wanted symbol to the known one that it names, leaving out those that name none.

    An exact spelling wins. A loose one counts only when it fits a single known symbol, because
    ``BF.B`` and ``BFB`` may be two companies in one file.
    """
    exact = set(known)
    loose: dict[str, list[str]] = {}
    for symbol in exact:
        loose.setdefault(symbol_key(symbol), []).append(symbol)
    matches = {}
    for symbol in wanted:
        fits = [symbol] if symbol in exact else loose.get(symbol_key(symbol), [])
        if len(fits) > 1:
            fits = [fit for fit in fits if fit.upper() == symbol.upper()]
        if len(fits) == 1:
            matches[symbol] = fits[0]
    return matches


def match_index(wanted: str, known: Iterable[str]) -> str | None:
    """Return the known symbol that names an index, with or without a mark such as ``^``."""
    symbols, ticker = list(known), clean_ticker(wanted)
    if found := match_symbols([ticker], symbols):
        return found[ticker]
    fits = [symbol for symbol in symbols if _unmarked(symbol) == _unmarked(ticker)]
    return fits[0] if len(fits) == 1 else None


def _unmarked(symbol: str) -> str:
    return symbol_key(re.sub(r"^([\^$]|I:)| INDEX$", "", symbol))


def suggest(word: str, known: Iterable[str]) -> str:
    """Return `` Did you mean X or Y?``, or nothing when no known word is close."""
    by_case = {name.upper(): name for name in sorted(known)}
    close = difflib.get_close_matches(word.upper(), by_case, n=3)
    return f" Did you mean {' or '.join(by_case[name] for name in close)}?" if close else ""


def dotted(ticker: str) -> str:
    """Return ``BRK.B`` for ``BRK-B``, ``BRK/B`` or ``BRK B``. Unlike the key, it is not BRKB."""
    return re.sub(r"[\s/_-]", ".", ticker).rstrip(".")


def usual_first(spellings: Iterable[str]) -> list[str]:
    """Sort the spellings of one ticker so that BRK.B comes before BRK-B, and that before BRKB."""
    return sorted(
        spellings,
        key=lambda name: ("." not in name.rstrip("."), name.endswith("."), -len(name), name),
    )


def retired_symbol(ticker: str, last_year: int | str) -> str:
    """Return the symbol of a security whose ticker has since passed to another: ``DELL.2013``."""
    return f"{ticker}.{last_year}"


def retired_symbols(symbol: str, last_year: int) -> Iterator[str]:
    """Yield ``DELL.2013``, ``DELL.2012`` and so on, for a caller that needs one that is unused."""
    ticker = former_ticker(symbol) or symbol
    return (retired_symbol(ticker, year) for year in count(last_year, -1))


def class_stems(symbol: str) -> set[str]:
    """Return the tickers of which this one may be a share class: GOOG for GOOGL, BF for BF.B.

    The ticker itself is among them, since one class often has no letter of its own.
    """
    ticker = split_suffix(former_ticker(symbol) or symbol)[0]
    found = _SHARE_CLASS.fullmatch(ticker) or _CLASS_LETTER.fullmatch(ticker)
    return {ticker, found[1]} if found else {ticker}


def duplicate_symbol(ticker: str, company: str) -> str:
    """Return the symbol of a further company with the same ticker: ``BBB.BANCOBBBSA``."""
    letters = re.sub(r"[^A-Z0-9]", "", unicodedata.normalize("NFKD", company).upper())
    return f"{ticker}.{letters or 'OTHER'}"[:_LONGEST]


def former_ticker(symbol: str) -> str | None:
    """Return ``DELL`` for ``DELL.2013``, and None for a symbol that is not a retired one."""
    retired = _RETIRED.fullmatch(symbol)
    return retired[1] if retired else None


# Writing


def yahoo_spellings(ticker: str, suffix: str) -> list[str]:
    """Return the symbols that Yahoo may know a holding by, likeliest first.

    Yahoo writes a share class as BRK-B and keeps the dot for exchanges, as in VOD.L.
    """
    dashed = re.sub(r"[./ ]", "-", ticker).rstrip("-")
    if suffix:
        return [dashed + suffix]
    if re.fullmatch(r"[A-Z]+[./ -][ABC]", ticker):
        return [dashed]
    if re.fullmatch(r"[A-Z]{2,}[ABC]", ticker):  # iShares leaves the dot out
        return [ticker, f"{ticker[:-1]}-{ticker[-1]}"]
    return list(dict.fromkeys([ticker.replace(" ", "-").replace("/", "-"), dashed]))


def is_yahoo_symbol(text: str) -> bool:
    """Tell whether Yahoo could have a symbol spelt so, such as ``^SP500TR`` or ``VOD.L``."""
    return bool(_YAHOO_SYMBOL.fullmatch(text))


def is_yahoo_suffix(text: str) -> bool:
    """Tell whether this is spelt like Yahoo's code for an exchange, such as ``.L``."""
    return bool(_YAHOO_SUFFIX.fullmatch(text))


def is_safe_ticker(ticker: str) -> bool:
    """Tell whether a ticker from a user's file may go into a web address and a file's name."""
    return bool(_SAFE_TICKER.fullmatch(ticker)) and ".." not in ticker


def is_downloadable(ticker: str) -> bool:
    """Tell whether Yahoo may be asked for a ticker: it is safe, and is no ISIN or option's code."""
    return is_safe_ticker(ticker) and is_stock_ticker(ticker)


def split_suffix(symbol: str, currency: str = "") -> tuple[str, str]:
    """Return ``VOD`` and ``.L`` for ``VOD.L``, and an empty suffix for ``BRK.B``.

    ``.V`` is an exchange in Canada and a share class in New York, so ``currency`` decides it.
    """
    root, dot, code = symbol.rpartition(".")
    own = SUFFIX_CURRENCY.get(dot + code)
    if root and own and (code not in _ALSO_US_SHARE_TYPES or currency == own):
        return root, dot + code
    return symbol, ""


def suffix_currency(symbol: str) -> str:
    """Return the usual currency of the exchange in a Yahoo symbol, or "" if it names none."""
    return SUFFIX_CURRENCY.get(split_suffix(symbol)[1], "")


def shows_class(symbol: str) -> bool:
    """Tell whether a spelling sets a share class apart, as ``BRK.B`` does and ``BRKB`` does not."""
    return bool(_SHARE_CLASS.fullmatch(split_suffix(symbol)[0]))


def may_hide_class(symbol: str) -> bool:
    """Tell whether a ticker's last letter could be a share class that lost its dot."""
    return bool(_MAY_HIDE_A_CLASS.fullmatch(symbol))


def ibkr_symbol(symbol: str, currency: str) -> str:
    """Return Interactive Brokers' spelling of a stock that trades in ``currency``.

    It has no exchange's suffix. A share class follows a space in the US (``BRK B``) and a dot
    elsewhere (``BT.A``).
    """
    root = split_suffix(former_ticker(symbol) or symbol, currency)[0]
    if share_class := _SHARE_CLASS.fullmatch(root):
        return (" " if currency == "USD" else ".").join(share_class.groups())
    if currency == "GBP" and re.fullmatch("[A-Z]{2}", root):
        return f"{root}."  # London pads its two-letter tickers
    if currency == "HKD" and root.isdigit():
        return root.lstrip("0")
    return root


def file_stem(ticker: str) -> str:
    """Return the name, without a suffix, of a file that any system allows for a safe ticker.

    ``ticker_of_file`` reads the ticker back from it.
    """
    stem = re.sub(r"[./ ]+", ".", ticker).rstrip(".")
    return f"daily_{stem}" if _RESERVED.fullmatch(stem) else stem


def label_text(label: object) -> str:
    """Return the symbol of a Zipline asset, or any other label as text."""
    return str(getattr(label, "symbol", label))
