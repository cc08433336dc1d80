"""``account_taxes()``: one year's gains in an account or a household, by its record."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from zipline_sparsetrack._base.docstrings import documents_options
from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack._base.keywords import StatusOptions
from zipline_sparsetrack._base.options import check_argument, parse_whole
from zipline_sparsetrack.account.config.household import Scope, resolve_for_reading
from zipline_sparsetrack.account.coverage import uncovered_days
from zipline_sparsetrack.account.history.changes import OWN
from zipline_sparsetrack.account.household import merged_findings
from zipline_sparsetrack.account.opening import open_accounts
from zipline_sparsetrack.account.past_sales import past_sales
from zipline_sparsetrack.account.preparing import RecordedAccount, with_records
from zipline_sparsetrack.account.realized import realized_lots
from zipline_sparsetrack.account.tax_position import (
    carried_loss,
    refuse_other_currencies,
    settings_by_year,
)
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.tax.form_8949 import form_8949
from zipline_sparsetrack.tax.netting import TaxPosition
from zipline_sparsetrack.tax.wash import WINDOW

_FIRST_YEAR = 1970  # an earlier one is a typing mistake, such as 26 for 2026
_TERMS = ["short", "long", "unknown"]


@dataclass(frozen=True, eq=False)
class TaxYear:
    """One year's realised gains in the taxable accounts, as ``account_taxes`` returns them.

    Attributes:
        year: The calendar year.
        until: The last day of it that the record can reach.
        currency: The currency of the amounts, or "" if it is not known.
        simulated: Whether the prices are simulated.
        sales: A row for each lot sold, in Form 8949's columns ``description``, ``acquired``,
            ``sold``, ``proceeds``, ``basis``, ``code``, ``adjustment`` and ``gain``, with ``term``
            and ``account``. ``estimate`` says what is not certain of the row, or is "".
        totals: By account: the net ``short`` and ``long`` gain, that of an ``unknown`` term, the
            ``losses`` among those, the ``disallowed`` losses, and whether it ``is_estimate``. A
            sale whose basis is not known is left out.
        carried_in: The loss that was carried into the year.
        deducted: The net loss that is deducted from the year's other income.
        carried_forward: The loss that is left for the next year.
        estimates: Which of ``carried_in`` and ``carried_forward`` are estimates. ``deducted`` is
            one if the second is.
        uncovered: The ``account``, ``first`` and ``last`` of each stretch of days that no history
            covers, and whether it lies ``between_exports``, which show only the net changes. The 30
            days either side of the year count too, since a purchase then can make a wash sale.
        findings: What is in doubt about the files.

    Examples:
        >>> from pathlib import Path
        >>> from zipline_sparsetrack import account_taxes
        >>> rows = "date,symbol,shares,price\\n2023-01-03,AAA,10,50\\n2023-03-01,AAA,-10,45\\n"
        >>> _ = Path("trades.csv").write_text(rows)
        >>> saved = 'market = "bundles/example"\\npositions = "examples/lots.csv"'
        >>> _ = Path("account.toml").write_text(saved)
        >>> taxes = account_taxes("account.toml", 2023, trades="trades.csv", window=250)
        >>> print(taxes.sales.gain.sum(), taxes.deducted)
        -50.0 50.0
    """

    year: int
    until: pd.Timestamp
    currency: str
    simulated: bool
    sales: pd.DataFrame
    totals: pd.DataFrame
    carried_in: float
    deducted: float
    carried_forward: float
    estimates: tuple[str, ...]
    uncovered: pd.DataFrame
    findings: tuple[Finding, ...]


@documents_options(StatusOptions)
def account_taxes(
    config: FilePath, year: int | None = None, **options: Unpack[StatusOptions]
) -> TaxYear:
    """Report a year's realised gains, as ``sparsetrack taxes`` does.

    It saves no run. It writes nothing, unless ``refresh`` updates the market folder.

    Args:
        config: An account's or a household's TOML file. Tax is due on all of a household's gains,
            so its other accounts count in either case.
        year: The calendar year. By default it is that of the last prices.
        **options: Any of the options below, each of which overrides the file.

    Returns:
        The sales, their totals by account, the loss carried forward, and the days not covered.

    Raises:
        SettingError: An option is unknown or out of range.
        DataError: A file cannot be read or used.

    Examples:
        >>> from pathlib import Path
        >>> from zipline_sparsetrack import account_taxes
        >>> saved = 'market = "bundles/example"\\npositions = "examples/lots.csv"'
        >>> _ = Path("account.toml").write_text(saved)
        >>> account_taxes("account.toml", window=250).year  # of the simulated prices
        2023
    """
    return tax_year(resolve_for_reading(config, options), year)


def tax_year(scope: Scope, year: int | None) -> TaxYear:
    """Return the taxes of the accounts that a run reads."""
    accounts = with_records(open_accounts(scope), force=True)
    # Every record has all the sales. One with tax rates also has what its runs stated of the year.
    own = min(accounts, key=lambda each: (not each.request.settings.tax_rates, each.options.name))
    record, settings, view = own.record, own.request.settings, own.view
    today = max(view.day, *(each.record.today.exported_by for each in accounts))
    year = view.day.year if year is None else check_argument("year", year, parse_whole)
    if not _FIRST_YEAR <= year <= today.year:
        raise SettingError(f"year: expected one such as {today.year}, and no later, got {year}.")
    names = _names(own)
    taxed = [key for key in names if record.accounts[key].status == "taxable"]
    every_sale = past_sales(record, settings)[0]
    past = [sale for sale in every_sale if sale.trade.account in taxed]
    refuse_other_currencies(record, [s for s in past if s.may_be_in(year)], view.currency.code)

    lots = realized_lots(record, settings, every_sale)
    lots = lots[lots.sold.dt.year == year]
    sales = form_8949(lots).assign(account=lots.key.map(names), estimate=lots.estimate)
    totals = _totals(sales, list(dict.fromkeys(names[key] for key in taxed)))
    first, last = pd.Timestamp(year, 1, 1), pd.Timestamp(year, 12, 31)
    days = first - WINDOW, min(last + WINDOW, view.day)
    gaps = [
        (name, *span, is_between)
        for key, name in names.items()
        for span, is_between in uncovered_days(record, key, days)
    ]
    uncovered = pd.DataFrame(gaps, columns=["account", "first", "last", "between_exports"])

    stated = _stated(own, year)
    certain, likely = carried_loss(record, past, year, settings.loss_deduction)
    opening = likely if stated.get("loss_carryforward") is None else stated["loss_carryforward"]
    net = totals[_TERMS].sum()
    position = TaxPosition.stated(
        net.short, net.long + net.unknown, opening, settings.loss_deduction
    )
    notes = list(_about_stated_gains(stated))
    is_unsure = stated.get("loss_carryforward") is None and round(certain) != round(likely)
    is_incomplete = totals.is_estimate.any() or len(uncovered) or notes
    is_estimate = {"carried_in": is_unsure, "carried_forward": is_unsure or is_incomplete}
    findings = merged_findings({each.options.name: list(_about_files(each)) for each in accounts})
    return TaxYear(
        year,
        min(last, today),
        view.currency.code,
        view.market.simulated,
        sales.reset_index(drop=True),
        totals,
        float(opening),
        float(position.deducted),
        float(position.carried),
        tuple(name for name, applies in is_estimate.items() if applies),
        uncovered,
        (*findings, *notes),
    )


def _names(account: RecordedAccount) -> dict[int, str]:
    """Return what each account is called. A history that shows none is known by its file."""
    record = account.record
    names = {OWN: account.options.name or record.accounts[OWN].name or record.today.config}
    files = record.events.groupby("account").source.last().map(Path)
    for key, each in record.accounts.items():
        if key != OWN and (each.name or key in files):
            # Each account of a household may have a file of the same name.
            names[key] = each.name or "/".join(files[key].parts[-2 if record.others else -1 :])
    return names


def _totals(sales: pd.DataFrame, accounts: list[str]) -> pd.DataFrame:
    amounts = {term: sales.gain.where(sales.term == term) for term in _TERMS}
    amounts |= {"losses": -sales.gain.clip(upper=0), "disallowed": sales.adjustment}
    amounts["is_estimate"] = sales.estimate != ""
    table = pd.DataFrame(amounts).groupby(sales.account).sum().reindex(accounts, fill_value=0)
    # Adding zero turns -0.0 into 0.0.
    return (table.astype(float).round(2) + 0.0).astype({"is_estimate": bool})


def _stated(account: RecordedAccount, year: int) -> Mapping[str, Any]:
    """Return the settings that were meant for a year. A loss that none states is None."""
    today, runs = account.record.today, settings_by_year(account.record)
    if year == today.trade_year or (year == today.day.year and year not in runs):
        is_stated = account.request.states_carryforward
        return {**today.settings, **({} if is_stated else {"loss_carryforward": None})}
    # A stored run has 0 where nothing was stated.
    settings = runs.get(year, {})
    return {**settings, "loss_carryforward": settings.get("loss_carryforward") or None}


def _about_stated_gains(stated: Mapping[str, Any]) -> Iterator[Finding]:
    if names := tuple(n for n in ("realized_short", "realized_long") if stated.get(n)):
        text = f"{' and '.join(names)}: not counted here, where only the files' sales are."
        yield Finding("warning", "tax-position", text, names)


def _about_files(account: RecordedAccount) -> Iterator[Finding]:
    """Yield what may make the year's figures wrong. Nothing is traded, so nothing is stopped."""
    of_status = (f for f in account.request.findings if f.kind in ("no-tax-rates", "sheltered"))
    for finding in (*account.record.findings, *of_status):
        if finding.kind != "no-tax-rates" or account.record.status != "taxable":
            yield replace(finding, level="warning") if finding.level == "stop" else finding
