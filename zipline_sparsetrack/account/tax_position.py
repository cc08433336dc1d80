"""What the user states of the year's gains and of losses carried forward."""

from collections.abc import Iterator
from dataclasses import replace

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.netting import TaxPosition
from zipline_sparsetrack.tax.state import TaxState


def with_stated_position(tax: TaxState, settings: Settings) -> tuple[TaxState, list[Finding]]:
    """Return the tax state with the stated figures, and notes on them.

    With nothing stated and no net loss, gains elsewhere are taken to use any loss of today's.
    """
    shown, stated = tax.other_gains, settings.stated_gains
    if settings.stated_tax_position is None and shown >= 0:
        return tax, []
    short, long = settings.realized_short, settings.realized_long
    # Files seldom show the term of a sale. Long-term never understates the tax on today's orders.
    position = TaxPosition.stated(
        short, shown if stated is None else long, settings.loss_carryforward
    )
    tax = replace(tax, other_gains=shown if stated is None else stated, position=position)
    return tax, list(_about_position(position, shown, tax.day.year, settings))


def _about_position(
    position: TaxPosition, shown: float, year: int, settings: Settings
) -> Iterator[Finding]:
    if (stated := settings.stated_gains) is not None:
        short, long = settings.realized_short or 0.0, settings.realized_long or 0.0
        text = (
            f"The gains of {year} so far are as stated: {short:z,.0f} short-term and "
            f"{long:z,.0f} long-term."
        )
        if shown and round(shown) != round(stated):
            text += f" The files show {shown:z,.0f} in all, which is not counted."
        yield Finding("note", "tax-position", text)
    if position.carried:
        text = (
            f"Net losses of {position.carried + position.deducted:,.0f} cover that much gain, and "
            f"a further loss is worth {position.marginal_share:.0%} of its usual tax. If you have "
            "other gains this year, count them in realized_short and realized_long."
        )
        yield Finding("note", "tax-position", text)
