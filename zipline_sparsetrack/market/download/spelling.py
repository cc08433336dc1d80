"""Tickers as Yahoo, Interactive Brokers and Windows need them."""

import re

from zipline_sparsetrack.symbols import former_ticker

# Yahoo's codes for exchanges, and the currency that most stocks trade in there.
_SUFFIXES = {
    "AUD": "AX",
    "BRL": "SA",
    "CAD": "TO V NE CN",
    "CHF": "SW",
    "CNY": "SS SZ",
    "DKK": "CO",
    "EUR": "AS AT BR DE F HE IR LS MC MI PA VI",
    "GBP": "L",
    "HKD": "HK",
    "ILS": "TA",
    "INR": "NS BO",
    "JPY": "T",
    "KRW": "KS KQ",
    "KWD": "KW",
    "MXN": "MX",
    "NOK": "OL",
    "NZD": "NZ",
    "PLN": "WA",
    "SEK": "ST",
    "SGD": "SI",
    "TWD": "TW TWO",
    "ZAR": "JO",
}
_CURRENCY_OF = {f".{code}": name for name, codes in _SUFFIXES.items() for code in codes.split()}
_SHARE_CLASS = re.compile(r"([A-Z0-9]+)[./ -]([A-Z])")
_MAY_HIDE_A_CLASS = re.compile(r"[A-Z]{2,}[AB]")
# Windows takes these for devices, whatever follows the first dot.
_RESERVED = re.compile(r"(CON|PRN|AUX|NUL|COM\d|LPT\d)(\..*)?", re.IGNORECASE)


def split_suffix(symbol: str, currency: str = "") -> tuple[str, str]:
    """Return ``VOD`` and ``.L`` for ``VOD.L``, and an empty suffix for ``BRK.B``.

    ``.V`` is an exchange in Canada and a share class in New York, so ``currency`` decides it.
    """
    root, dot, code = symbol.rpartition(".")
    if root and dot + code in _CURRENCY_OF and (code != "V" or currency == "CAD"):
        return root, dot + code
    return symbol, ""


def suffix_currency(symbol: str) -> str:
    """Return the usual currency of the exchange in a Yahoo symbol, or "" if it names none."""
    return _CURRENCY_OF.get(split_suffix(symbol)[1], "")


def shows_class(symbol: str) -> bool:
    """Tell whether a spelling sets a share class apart, as ``BRK.B`` does and ``BRKB`` does not."""
    return bool(_SHARE_CLASS.fullmatch(split_suffix(symbol)[0]))


def may_hide_class(symbol: str) -> bool:
    """Tell whether a ticker's last letter could be a share class that lost its dot."""
    return bool(_MAY_HIDE_A_CLASS.fullmatch(symbol))


def broker_symbol(symbol: str, currency: str) -> str:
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


def portable_stem(ticker: str) -> str:
    """Return the name, without a suffix, of a file that any system allows for a safe ticker.

    ``ticker_of_file`` reads the ticker back from it.
    """
    stem = re.sub(r"[./ ]+", ".", ticker).rstrip(".")
    return f"daily_{stem}" if _RESERVED.fullmatch(stem) else stem
