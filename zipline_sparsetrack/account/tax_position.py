"""The year's gains so far and the loss carried into it, as stated or from the record."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.account.coverage import covers_year
from zipline_sparsetrack.account.history.comparison import check_stated_position
from zipline_sparsetrack.account.past_sales import PastSale
from zipline_sparsetrack.account.record import AccountRecord
from zipline_sparsetrack.broker.trades.household import Household
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.orders.prepare import RebalanceRequest
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.netting import TaxPosition
from zipline_sparsetrack.tax.state import TaxState


def with_year(
    tax: TaxState,
    sales: Sequence[PastSale],
    request: RebalanceRequest,
    record: AccountRecord,
    currency: str,
) -> tuple[TaxState, list[Finding]]:
    """Return the tax state with the year's gains so far, and the loss carried into the year."""
    settings, year = request.settings, tax.day.year
    taxed = [sale for sale in sales if record.accounts[sale.trade.account].status == "taxable"]
    this_years = [sale for sale in taxed if sale.may_be_in(year)]
    carried, findings = settings.loss_carryforward, list[Finding]()
    if not carried and not request.states_carryforward:
        carried, likely = carried_loss(record, taxed, year, settings.loss_deduction)
        findings += _about_carried_loss(carried, likely, year - 1)
    refuse_other_currencies(record, taxed if findings else this_years, currency)
    if request.household and settings.max_gains is not None and settings.stated_gains is None:
        findings += _check_doubled_losses(request.household, this_years)
        if round(more := sum(sale.more_if_oldest for sale in this_years)) > 0:
            text = (
                f"If the other accounts sold their oldest lots, the gains of {year} are "
                f"{more:,.0f} higher, so that much of max_gains is held back. To settle it, add "
                "their lists of realised gains to --trades."
            )
            findings.append(Finding("note", "estimated-gains", text))
            tax = replace(tax, possible_gains=more)
    tax, notes = _with_position(tax, sum(sale.gain for sale in this_years), carried, settings)
    return tax, [*check_stated_position(record, tax.day), *findings, *notes]


def _with_position(
    tax: TaxState, shown: float, carried: float, settings: Settings
) -> tuple[TaxState, list[Finding]]:
    """Return the tax state with the year's position, and notes on what that assumes.

    ``shown`` is the year's net gain by the record, and ``carried`` the loss carried into it. With
    nothing stated and no net loss, gains elsewhere are taken to use any loss of today's.
    """
    stated, year = settings.stated_gains, tax.day.year
    if stated is None and not carried and shown >= 0:
        text = (
            f"You are assumed to have other gains in {year}, which each loss offsets at once. If "
            "you have none, state the year's totals in realized_short and realized_long."
        )
        return replace(tax, other_gains=shown), [Finding("note", "tax-position", text)]
    # Files seldom show the term of a sale. Long-term never understates the tax on today's orders.
    long = shown if stated is None else settings.realized_long
    position = TaxPosition.stated(settings.realized_short, long, carried, settings.loss_deduction)
    tax = replace(tax, other_gains=shown if stated is None else stated, position=position)
    if stated is None:
        text = f"No other gains are assumed in {year} than the {shown:z,.0f} that the files show."
        text += " If you have any, state the totals in realized_short and realized_long."
    else:
        text = (
            f"No other gains are assumed in {year} than those stated: {position.short:z,.0f} "
            f"short-term and {long or 0:z,.0f} long-term."
        )
        if shown and round(shown) != round(stated):
            text += f" The files show {shown:z,.0f} in all, which is not counted."
    if position.carried:
        text += (
            f" Net losses of {position.carried + position.deducted:,.0f} cover that much gain, and "
            f"a further loss is worth {position.marginal_share:.0%} of its usual tax."
        )
    return tax, [Finding("note", "tax-position", text)]


def settings_by_year(record: AccountRecord) -> dict[int, Mapping[str, Any]]:
    """Return the settings of each year's last run with tax rates, which are the latest stated."""
    return {run.trade_year: run.settings for run in record.runs if run.has_tax_rates}


def carried_loss(
    record: AccountRecord, sales: Sequence[PastSale], year: int, max_deduction: float
) -> tuple[float, float]:
    """Return the loss that is certain to be carried into a year, and that which is likely to be.

    Nothing is certain of a year that the record does not cover, so the user is asked instead.
    """
    stated = settings_by_year(record)
    certain = likely = 0.0
    for past in range(min([year, *stated, *(sale.trade.day.year for sale in sales)]), year):
        settings = stated.get(past, {})
        opening = settings.get("loss_carryforward")
        totals = [settings.get(name) for name in ("realized_short", "realized_long")]
        is_stated = totals != [None, None]
        estimates = (s.estimate for s in sales if s.trade.day.year == past)
        estimate = sum(filter(None, totals)) if is_stated else sum(filter(math.isfinite, estimates))
        likely = TaxPosition.stated(0, estimate, opening or likely, max_deduction).carried
        # Stated totals are of a part of the year, and of more accounts than the record has.
        if covers_year(record, past) and not is_stated:
            gains = sum(sale.gain for sale in sales if sale.may_be_in(past))
            certain = TaxPosition.stated(0, gains, opening or certain, max_deduction).carried
        else:
            certain = 0.0
    return certain, likely


def _about_carried_loss(certain: float, likely: float, year: int) -> Iterator[Finding]:
    if round(likely) > round(certain):
        text = (
            f"A loss of about {likely:,.0f} may be carried forward from {year}, but the trades of "
            f"that year are not all known, so {certain:,.0f} is used. Set loss_carryforward to the "
            "figure on your tax return, even if that is 0."
        )
        yield Finding("warning", "carryforward", text, ("loss_carryforward",))
    elif certain:
        text = (
            f"A loss of {certain:,.0f} is carried forward from the trades of {year}. If your tax "
            "return has another figure, set loss_carryforward."
        )
        yield Finding("note", "carryforward", text, ("loss_carryforward",))


def refuse_other_currencies(
    record: AccountRecord, sales: Sequence[PastSale], currency: str
) -> None:
    """Refuse gains that are in another currency than the prices."""
    expected = currency or "USD"
    for sale in (sale.trade for sale in sales if sale.trade.place):
        if (own := record.accounts[sale.account].currency) not in ("", expected):
            raise DataError(
                f"{sale.place}: the gain on this sale of {sale.symbol} is in {own}, and the prices "
                f'are in {expected}. Add a column headed "FX rate to base", or convert the file.'
            )


def _check_doubled_losses(household: Household, sales: Sequence[PastSale]) -> Iterator[Finding]:
    """Stop where a loss that may be counted twice would let the gains pass their cap."""
    repeats = set(household.possible_repeats.place)
    if places := tuple(s.trade.place for s in sales if s.gain < 0 and s.trade.place in repeats):
        text = (
            f"{abbreviate(places)}: these losses may be one sale in two files, and max_gains "
            'depends on them. Name the account of each file: --trades "Joint=FILE".'
        )
        yield Finding("stop", "accounts", text, places)
