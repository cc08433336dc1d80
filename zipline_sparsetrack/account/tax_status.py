"""Whether an account pays tax, and whether its tax rates agree with that."""

from collections.abc import Iterator

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.account.config.run_options import RunOptions
from zipline_sparsetrack.account.inputs import AccountInputs
from zipline_sparsetrack.broker.accounts import TaxStatus, is_retirement_name
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.settings import Settings


def is_sheltered(options: RunOptions, inputs: AccountInputs) -> bool:
    """Tell whether the user or the export says that the account pays no tax."""
    statuses = [status for each in inputs.exports for status in each.accounts.values()]
    return options.get("taxable") is False or (bool(statuses) and "taxable" not in statuses)


def tax_status(
    options: RunOptions, settings: Settings, inputs: AccountInputs, any_has_rates: bool
) -> TaxStatus:
    """Return an account's tax status.

    "sheltered by type" stands for any account that is known to pay no tax. "sheltered by name"
    stands for one in doubt: its gains do not count, but its sales may bar a purchase.
    """
    if settings.tax_rates is None and is_sheltered(options, inputs):
        return "sheltered by type"
    is_in_doubt = settings.tax_rates is None and any_has_rates and not options.get("taxable")
    return "sheltered by name" if is_in_doubt else "taxable"


def check_tax_rates(
    options: RunOptions, settings: Settings, inputs: AccountInputs, status: TaxStatus
) -> Iterator[Finding]:
    """Check that there are tax rates for a taxable account with lots, and none for a sheltered."""
    taxable = options.get("taxable")
    if settings.tax_rates is not None:
        harm = "there are tax rates, so the orders would harvest losses that save nothing"
        if taxable is False:
            raise SettingError(f"taxable is false, but {harm}. Drop the one or the other.")
        for receipt in inputs.exports:
            for name in (n for n, s in receipt.accounts.items() if s == "sheltered as stated"):
                raise SettingError(
                    f"sheltered names {name or receipt.path.name}, the account to be traded, but "
                    f"{harm}. Drop the tax rates but keep the trades, or take the account out of "
                    "sheltered."
                )
        if (
            taxable is None
            and "tax_short" in options.inherited
            and is_retirement_name(options.name)
        ):
            raise SettingError(
                "its name is a retirement account's, but it would get the household's tax rates. "
                f"Put taxable = false, or true, in {options.config}."
            )
    elif status != "sheltered by type" and inputs.positions.lots.acquired.notna().any():
        text = (
            "The positions have tax lots, but there are no tax rates, so tax and wash sales are "
            "ignored. Give tax_short and tax_long or, if it pays no tax, set taxable to false."
        )
        yield Finding("warning", "no-tax-rates", text)
    elif status == "sheltered by name":
        text = (
            "With no tax rates, its gains do not count, but its sales may still bar a purchase. "
            "Set taxable to true or false."
        )
        yield Finding("note", "no-tax-rates", text)
