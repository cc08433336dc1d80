"""Adding holdings to a download, from files or from the provider, unless a list is cut off.

A stock that a list lacks would be sold as out of the index. In a real change of members, others
take the place of those that leave. In a cut-off list, none do.
"""

import datetime
import os
from collections.abc import Sequence
from pathlib import Path

from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack._base.symbols import symbol_key
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.market.download.funds import Fund, find_fund
from zipline_sparsetrack.market.download.holdings_lists import (
    Holding,
    Lists,
    is_future,
    list_file,
    read_holdings,
)
from zipline_sparsetrack.market.download.record import DownloadRecord, download_command
from zipline_sparsetrack.tables.reader import TableReader

_RECENT = 3  # lists, with which the latest is compared in a folder that has accepted none yet


# A list is cut off if it is shorter, and has lost this much more weight than its new stocks have.
# For scale, the 100 smallest stocks of the S&P 500 together weigh under 3%.
_MAX_NET_LOSS = 0.02
# A small fund may lose a large stock or two to takeovers. So its list must be shorter by a few
# stocks, or by two with a quarter of the weight.
_SMALL_FUND, _FEW_STOCKS, _LARGE_LOSS = 100, 3, 0.25
# A list is also cut off if it is shorter by this share and by this many stocks, however light.
_MAX_SHORTER, _MANY_STOCKS = 0.05, 20
_OTHER_FUND = 0.5  # of the weight; a list that has lost more is taken to be another fund's


def find_source(
    holdings: FilePath | None, out: Path, record: DownloadRecord | None
) -> Fund | Path | None:
    """Return where new holdings come from, or None if only the prices are to be refreshed."""
    remembered = find_fund(record.fund) if record and record.fund else None
    text = "" if holdings is None else os.fspath(holdings)
    path = Path(text).expanduser()
    # `download IVV --out IVV` makes a folder that must not pass for holdings the second time.
    is_out = bool(text) and path.resolve() == out.resolve()
    # Path.exists raises an error for an address that is too long to be a file's name.
    if text and os.path.exists(path) and not is_out:  # noqa: PTH110
        return path
    fund = find_fund(text)
    if not text or (is_out and record and not (fund and fund.number)):
        if record is None:
            raise SettingError(
                f"{out} is not a download yet, so there is nothing to refresh. Name a fund or its "
                f"holdings file, as in: {download_command(out, 'IVV')}"
            )
        return remembered
    if fund is None:
        raise DataError(
            f"{text}: expected a holdings file, a fund's ticker such as IVV, or the address of an "
            "iShares product page. There is no such file, so check the path."
        )
    if remembered and fund != remembered:
        raise SettingError(
            f"{out} has the holdings of {remembered.name}, so {fund.name} would mix two funds. "
            "Use a new folder."
        )
    return fund


def lists_in_files(path: Path, reader: TableReader, today: datetime.date, stored: Lists) -> Lists:
    """Return the lists in a user's files.

    An undated list is dated today. If it equals the newest stored list, it is left out.
    """
    found = read_holdings(path, reader)
    reader.note_unused_layouts()
    reader.log.emit_warnings()
    if None in found and stored and _weights(found[None]) == _weights(stored[max(stored)]):
        return {}
    lists = {date or today: holdings for date, holdings in found.items()}
    # A list with a future date would count as the newest, so no later list would be checked.
    if is_future(max(lists)):
        raise DataError(f"{path} has holdings of {max(lists)}, a day to come. Correct the date.")
    return lists


def refuse_cut_off(
    what: object, new: Lists, stored: Lists, accepted: str, is_same_fund: bool
) -> None:
    """Refuse new lists if the newest would become today's weights, and looks cut off.

    ``accepted`` is the date of the last list that passed. Any that came since may be cut off too,
    so the newest is also compared with the list before the first such loss.
    """
    if not new or max(new) < max(stored, default=datetime.date.min):
        return
    date = max(new)
    earlier = stored | {day: holdings for day, holdings in new.items() if day != date}
    dates = sorted(earlier)
    dates = [day for day in dates if str(day) >= accepted] if accepted else dates[-_RECENT:]
    following = [*(earlier[day] for day in dates[1:]), new[date]]
    for day, after in zip(dates, following, strict=False):
        is_trusted = is_same_fund or day not in stored
        loss = describe_loss(new[date], earlier[day], is_trusted)
        if loss and describe_loss(after, earlier[day], is_trusted):
            raise DataError(
                f"{what} of {date} {loss} that the list of {day} had, as if cut off or of another "
                "fund. The missing stocks would be sold, so the weights are left as they were. Get "
                "the whole list again. If the index has really changed so much, run "
                "`sparsetrack download` with --force."
            )


def whole_lists(lists: Lists, folder: Path) -> tuple[Lists, list[Finding]]:
    """Return the lists without the earlier ones that are cut off, and a warning of those."""
    dates = incomplete_dates(lists)
    whole = {date: lists[date] for date in sorted(lists) if date not in dates}
    if not dates:
        return whole, []
    text = (
        f"The holdings of {abbreviate(dates)} lack stocks that later ones have, as if cut off, "
        f"so they are not used. To replace one, delete it, as {list_file(folder, dates[0])}, "
        "and download it again."
    )
    return whole, [Finding("warning", "cut-off", text, tuple(map(str, dates)))]


def _weights(holdings: list[Holding]) -> dict[str, float]:
    return {each.ticker: round(each.weight, 12) for each in holdings if each.weight > 0}


def describe_loss(new: Sequence[Holding], old: Sequence[Holding], is_same_fund: bool = True) -> str:
    """Say what a list has lost since another, or return "" if that is ordinary turnover.

    If the lists are known to be of one fund, even a very high turnover is accepted.
    """
    gone = _lacking(old, new)
    lost, fewer = _weight(gone), len(old) - len(new)
    net = lost - _weight(_lacking(new, old))
    # Over years the losses and the gains are both large, and their difference says little.
    is_unreplaced = net >= max(_MAX_NET_LOSS, lost / 2)
    is_short = (
        (is_unreplaced and fewer >= (_FEW_STOCKS if len(old) < _SMALL_FUND else 1))
        or (net >= _LARGE_LOSS and fewer > 1)
        or fewer >= max(_MANY_STOCKS, _MAX_SHORTER * len(old))
        or (not is_same_fund and lost > _OTHER_FUND and len(gone) > 1)
    )
    text = (
        f"lists {len(new):,} of {len(old):,} stocks" if fewer > 0 else f"lists {len(new):,} stocks"
    )
    return f"{text}, and lacks {lost:.1%} of the weight" if is_short else ""


def incomplete_dates(lists: Lists) -> list[datetime.date]:
    """Return the dates of the earlier lists that are cut off. The newest was checked on arrival.

    Such a list falls short of the one before it, and the stocks that it lacks come back.
    """
    dates, incomplete, before = sorted(lists), [], None
    for at, date in enumerate(dates[:-1]):
        holdings = lists[date]
        if before is None:
            is_cut = bool(describe_loss(holdings, lists[dates[at + 1]]))
        elif is_cut := bool(describe_loss(holdings, before)):
            gone = _lacking(before, holdings)
            is_cut = any(
                2 * len(_lacking(gone, lists[later])) < len(gone) for later in dates[at + 1 :]
            )
        if is_cut:
            incomplete.append(date)
        else:
            before = holdings
    return incomplete


def _lacking(holdings: Sequence[Holding], others: Sequence[Holding]) -> list[Holding]:
    """Return the holdings that the others have neither by ticker nor by ISIN."""
    tickers = {symbol_key(each.ticker) for each in others}
    isins = {each.isin for each in others if each.isin}
    return [h for h in holdings if symbol_key(h.ticker) not in tickers and h.isin not in isins]


def _weight(holdings: Sequence[Holding]) -> float:
    return sum(each.weight for each in holdings if each.weight > 0)
