"""An OFX or QFX file as a table of positions and one of transactions.

``layouts/ofx.toml`` describes the tables, so they are read and checked as any broker's are.

Python's own XML parser reads the markup. ofxtools is not used, since it is under the GPL, and it
refuses a file that lacks a tag which the standard requires.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from xml.etree.ElementTree import Element

from zipline_sparsetrack.broker.cash import is_fund_at_par
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.markup import closed_elements, escaped_xml

Record = dict[str, str]  # the texts within one element, by their tags
Securities = Mapping[str, Record]  # by CUSIP, or whichever identifier the broker uses

_COMMON = ("ACCTID", "Plan", "Record", "TICKER", "SECNAME", "UNIQUEID", "Class", "UNITS", "CURSYM")
_COLUMNS = {
    "positions": ("DTASOF", *_COMMON, "UNITPRICE", "MKTVAL", "POSTYPE", "REINVDIV"),
    "transactions": (
        *("DTTRADE", *_COMMON, "UNITPRICE", "TOTAL", "GAIN", "CURRATE"),
        *("COMMISSION", "FEES", "TAXES", "LOAD"),
    ),
}
_LISTS = {"positions": "INVPOSLIST", "transactions": "INVTRANLIST"}
_TAGS_PER_ROW = 40  # about as many as a trade has in version 2
_TAG = re.compile(r"<(/?)([A-Za-z][\w.]*+)\s*+(/?)>([^<]*+)")
_NUMBER = re.compile(r"[-+]?(\d{1,30}([.,]\d{0,30})?|[.,]\d{1,30})", re.ASCII)
_TEXTS = ("ACCTID", "FITID", "REVERSALFITID", "UNIQUEID", "TICKER", "SECNAME")  # even if digits
_CLASSES = {"OPT": "Option", "DEBT": "Bond"}  # by a part of a tag, as in BUYOPT and DEBTINFO


def read_ofx(data: bytes, path: Path, max_rows: int) -> dict[str, list[list[str]]]:
    """Return the rows of each table that the file has, under a title and a header."""
    too_many = DataError(
        f"{path}: expected at most {max_rows:,} positions and transactions, got more. "
        "Download a shorter period, or one account at a time."
    )
    if data.count(b"<") > _TAGS_PER_ROW * max_rows:
        raise too_many
    root = _parse(data, path)
    if sum(len(each) for tag in _LISTS.values() for each in root.iter(tag)) > max_rows:
        raise too_many
    securities, base = _securities(root), (root.findtext(".//INVSTMTRS/CURDEF") or "").strip()
    tables: dict[str, list[list[str]]] = {}
    for statement in root.iter("INVSTMTRS"):
        own = _texts(statement.iterfind("*"), statement.iterfind("INVACCTFROM/*"))
        is_plan = any(each.tag.startswith("INV401K") for each in statement.iter())
        defaults = {"CURSYM": own.get("CURDEF", ""), "Plan": "401(k)" if is_plan else ""} | own
        # A rate converts to its own statement's currency, so it is dropped if that is another.
        overrides = {} if own.get("CURDEF", "") == base else {"CURRATE": ""}
        for title, read in (("positions", _positions), ("transactions", _transactions)):
            # A list that is absent was not asked for, which is not the same as an empty one.
            if statement.find(_LISTS[title]) is not None:
                columns = _COLUMNS[title]
                rows = tables.setdefault(title, [[f"OFX statement in {base}"], list(columns)])
                records = (defaults | each | overrides for each in read(statement, securities))
                rows += ([record.get(name, "") for name in columns] for record in records)
    if not tables:
        raise DataError(
            f"{path}: expected an investment account's positions or transactions, got an OFX file "
            "with neither. Download those of the brokerage account, not of a bank account or card."
        )
    return tables


def _parse(data: bytes, path: Path) -> Element:
    """Return the tree of either version. In version 1, an element with text has no end tag."""
    text = escaped_xml(data, path)
    tags = [(end, tag.upper(), *rest) for end, tag, *rest in _TAG.findall(text)]
    if not tags or len(tags) != text.count("<") or tags[-1][:2] != ("/", "OFX"):
        raise DataError(f"{path}: this OFX file is damaged or cut short. Download it again.")
    with_text = {tag for end, tag, _, content in tags if not end and content.strip()}
    aggregates = {tag for end, tag, _, _ in tags if end} - with_text
    xml = "".join(
        f"<{end}{tag}{empty}>" if tag in aggregates else f"<{tag}>{content}</{tag}>"
        for end, tag, empty, content in tags
        if tag in aggregates or not end
    )
    *_, root = closed_elements(xml, path, "OFX")
    return root


def _texts(*groups: Iterator[Element]) -> Record:
    """Return the first text of each tag, with dates and numbers as other files have them."""
    record: Record = {}
    for element in (element for group in groups for element in group):
        tag, text = element.tag, " ".join((element.text or "").split())
        if tag.startswith("DT"):
            text = re.sub(r"^(\d{4})(\d\d)(\d\d).*", r"\1-\2-\3", text)
        elif tag not in _TEXTS and _NUMBER.fullmatch(text):
            text = _written(Decimal(text.replace(",", ".")))
        if text:
            record.setdefault(tag, text)
    return record


def _written(number: Decimal) -> str:
    """Write 1.234 as 1.2340, so that no reader takes its point for a thousands mark."""
    return re.sub(r"(\.\d{3})$", r"\g<1>0", f"{number:f}")


def _number(record: Record, tag: str) -> Decimal:
    text = record.get(tag, "").replace(",", "")  # Only a thousands mark is left by now.
    return Decimal(text if _NUMBER.fullmatch(text) else "NaN")


def _securities(root: Element) -> Securities:
    """Return each security's ticker and name. One that is listed under two tickers has none."""
    securities, tickers = dict[str, Record](), defaultdict[str, set[str]](set)
    for element in root.iterfind(".//SECLIST/*"):
        own = _texts(element.iterfind("SECINFO//*"))
        if key := own.get("UNIQUEID"):
            tickers[key] |= {own.get("TICKER", "")} - {""}
            ticker = min(tickers[key]) if len(tickers[key]) == 1 else ""
            securities[key] = {"TICKER": ticker, "SECNAME": own.get("SECNAME", "")}
            securities[key] |= _class(element.tag)
    return securities


def _class(tag: str) -> Record:
    return next(({"Class": name} for part, name in _CLASSES.items() if part in tag), {})


def _record(element: Element, securities: Securities) -> Record:
    """Return a position or a transaction, with its security's ticker."""
    record = _texts(element.iter())
    if element.find(".//ORIGCURRENCY") is not None:  # The amounts have been converted already.
        record = {tag: text for tag, text in record.items() if tag not in ("CURSYM", "CURRATE")}
    if record.get("UNIQUEIDTYPE") == "TICKER":
        record["TICKER"] = record.pop("UNIQUEID", "")
    security = securities.get(record.get("UNIQUEID", ""), {})
    return security | record | _class(element.tag) | {"Record": element.tag}


def _positions(statement: Element, securities: Securities) -> Iterator[Record]:
    balances = _texts(statement.iterfind("INVBAL/*"))
    cash, loan = (_number(balances, tag) for tag in ("AVAILCASH", "MARGINBALANCE"))
    for element in statement.iterfind("INVPOSLIST/*"):
        record = _record(element, securities)
        ticker, value = record.get("TICKER", ""), _number(record, "MKTVAL")
        figures = float(_number(record, "UNITS")), float(_number(record, "UNITPRICE"))
        if cash.is_finite() and is_fund_at_par(ticker, record.get("SECNAME", ""), *figures):
            # By the standard, the cash includes the sweep fund, so no money fund is added to it.
            record |= {"TICKER": ticker or record.get("UNIQUEID", ""), "SECNAME": ""}
            record["Class"] = "Sweep" if value.is_finite() and value <= cash else "Money market"
        yield record
    if "AVAILCASH" in balances:
        # Some brokers repeat the cash as the margin balance, so that counts only as a loan.
        if cash.is_finite() and loan.is_finite() and loan < 0:
            balances["AVAILCASH"] = _written(cash + loan if cash >= 0 else min(cash, loan))
        yield {"Record": "INVBAL", "TICKER": "CASH", "MKTVAL": balances["AVAILCASH"]}


def _transactions(statement: Element, securities: Securities) -> Iterator[Record]:
    records = [_record(each, securities) for each in statement.iterfind("INVTRANLIST/*")]
    undone = {record.get("REVERSALFITID") for record in records} - {None}
    listed = {record.get("FITID") for record in records if "REVERSALFITID" not in record}
    for record in records:
        kind, units = record["Record"], abs(_number(record, "UNITS"))
        record["Record"] += f" {record.get('BUYTYPE') or record.get('SELLTYPE', '')}".rstrip()
        record.setdefault("DTTRADE", record.get("DTPOSTED") or record.get(kind, ""))
        if "REVERSALFITID" in record or record.get("FITID") in undone:
            is_paired = record.get("REVERSALFITID", record.get("FITID")) in listed
            record["Record"] = "REVERSED" if is_paired else "REVERSAL"
        elif kind == "SPLIT":
            record["UNITS"] = _written(_number(record, "NEWUNITS") - _number(record, "OLDUNITS"))
        elif record.get("TFERACTION") == "OUT":
            record["UNITS"] = _written(-units)
        if _number(record, "GAIN").is_zero():  # It may stand for a gain that is not known.
            del record["GAIN"]
        yield record
