"""The funds whose holdings can be downloaded, and their providers' addresses."""

import datetime
import re
from dataclasses import dataclass
from urllib.parse import urlencode, urlsplit

from zipline_sparsetrack.errors import SettingError

# Each iShares fund's number, which is also in the address of its product page.
ISHARES_FUNDS = {
    "IVV": "239726",
    "OEF": "239723",
    "IJH": "239763",
    "IJR": "239774",
    "IWB": "239707",
    "IWM": "239710",
    "IWV": "239714",
    "ITOT": "239724",
}
# Yahoo's symbols for the funds' indexes with dividends reinvested, where it is known to list one.
_TOTAL_RETURN_INDEXES = {
    "IVV": "^SP500TR",
    "SPY": "^SP500TR",
    "SPLG": "^SP500TR",
    "SPYM": "^SP500TR",
    "IWB": "^RUITR",
    "IWM": "^RUTTR",
    "IWV": "^RUATR",
}
# State Street's funds that follow the same indexes as these of iShares.
_SAME_INDEX = {"IVV": "SPY", "IJH": "MDY", "IJR": "SPSM"}
_ISHARES = "https://www.blackrock.com/varnish-api/{}-product-data/product-data/api/{}"
# The service, the site and the language. Europe's funds have one number on all its national sites.
_US_SITE, _UK_SITE = ("blk-one01", "us-ishares", "en_US"), ("uk-retail01", "ishares-uk", "en_GB")
_SPDR = (
    "https://www.ssga.com/us/en/intermediary/library-content/products/fund-data/etfs/us/"
    "holdings-daily-us-en-{}.xlsx"
)
FUND_TICKER = re.compile(r"[A-Z]{2,5}")
_ADDRESS = re.compile(r"https?:/+|(?=(www\.)?(ishares|blackrock)\.com/)", re.IGNORECASE)
_ISHARES_HOST = re.compile(r"(.+\.)?(ishares|blackrock)\.com")
_PRODUCT_NUMBER = re.compile(r"/(\d{6})(/|$)")


@dataclass(frozen=True)
class Source:
    """An address that gives a fund's holdings."""

    name: str
    address: str
    suffix: str  # of the kind of file that it sends
    is_fallback: bool = False
    caveat: str = ""  # what the user should know of a fallback


@dataclass(frozen=True)
class Fund:
    """An iShares fund if it has a ``number``, and otherwise one of State Street's SPDR funds."""

    ticker: str  # "" for a fund that is known only by its page
    number: str = ""
    is_us: bool = True

    @property
    def name(self) -> str:
        return self.ticker or f"fund {self.number}"

    @property
    def provider(self) -> str:
        return "iShares" if self.number else "State Street"

    @property
    def has_history(self) -> bool:
        """Whether the provider gives past holdings."""
        return bool(self.number)

    @property
    def source(self) -> str:
        """The text from which ``find_fund`` makes this fund again."""
        return self.ticker or self.page

    @property
    def page(self) -> str:
        """Where a person can save the holdings."""
        if not self.number:
            return "the fund's page at https://www.ssga.com"
        site = "us" if self.is_us else "uk/individual/en"
        return f"https://www.ishares.com/{site}/products/{self.number}/"

    def sources(self, day: datetime.date | None = None) -> list[Source]:
        """Return the main source of a day's holdings, by default the latest, and its fallbacks."""
        if not self.number:
            return [Source(self.provider, _SPDR.format(self.ticker.lower()), ".xlsx")]
        address = self._service("v2/get-product-data", "holdings.all", day)
        sources = [Source(self.provider, address, ".json")]
        if day:
            address = self._service("v1/get-fund-document", "holdings", day)
            return [*sources, Source("iShares' CSV of a past date", address, ".csv", True)]
        # The fund's name belongs before the file's, but other clients find that any word will do.
        address, caveat = f"{self.page}fund/latest-holdings.csv", "It has no earlier dates"
        sources.append(Source("iShares' latest-holdings.csv", address, ".csv", True, caveat))
        if other := _SAME_INDEX.get(self.ticker):
            caveat = (
                f"That is another fund of the same index, so its weights are not quite "
                f"{self.ticker}'s, and State Street's terms of use apply. It has no earlier "
                "dates, and no prices to check Yahoo's by"
            )
            address = _SPDR.format(other.lower())
            sources.append(Source(f"State Street's {other}", address, ".xlsx", True, caveat))
        return sources

    def _service(self, path: str, component: str, day: datetime.date | None) -> str:
        service, site, locale = _US_SITE if self.is_us else _UK_SITE
        query = {
            "appType": "PRODUCT_PAGE",
            "appSubType": "ISHARES",
            "targetSite": site,
            "locale": locale,
            "userType": "individual",
            "component": component,
            "portfolioId": self.number,
        }
        query |= {"asOfDate": f"{day:%Y%m%d}"} if day else {}
        return f"{_ISHARES.format(service, path)}?{urlencode(query)}"


def find_fund(text: str) -> Fund | None:
    """Return the fund that a ticker or a product page's address names, or None for other text."""
    text = text.strip()
    if FUND_TICKER.fullmatch(ticker := text.upper()):
        return Fund(ticker, ISHARES_FUNDS.get(ticker, ""))
    if not (scheme := _ADDRESS.match(text)):
        return None
    host, _, path = text[scheme.end() :].partition("/")
    path = urlsplit(f"/{path.lstrip('/')}").path
    found = _PRODUCT_NUMBER.search(path)
    if not found or not _ISHARES_HOST.fullmatch(host.lower()):
        raise SettingError(
            f"Expected the address of an iShares product page, such as {Fund('', '239726').page}, "
            f"got {text}. For another provider, save the holdings from the fund's page and give "
            "that file."
        )
    tickers = {number: ticker for ticker, number in ISHARES_FUNDS.items()}
    if found[1] in tickers:
        return Fund(tickers[found[1]], found[1])
    return Fund("", found[1], path.lower().startswith("/us/"))


def index_symbols(ticker: str) -> list[str]:
    """Return Yahoo's symbols for what a fund tracks: its total-return index, and then itself."""
    return [symbol for symbol in (_TOTAL_RETURN_INDEXES.get(ticker), ticker) if symbol]
