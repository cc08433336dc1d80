"""What ``sparsetrack taxes`` prints."""

from pathlib import Path

import pandas as pd

from zipline_sparsetrack._base.findings import abbreviate
from zipline_sparsetrack.account.tax_year import TaxYear
from zipline_sparsetrack.cli.printing import print_briefly, print_facts, printable, say

_HEADINGS = {
    "short": "short-term",
    "long": "long-term",
    "unknown": "term unknown",
    "net": "net gain",
    "losses": "losses taken",
    "disallowed": "disallowed",
}


def print_tax_year(taxes: TaxYear, out: Path | None, verbose: bool) -> None:
    """Print the gains by account and term, the loss carried forward, and what is not certain."""
    is_over = (taxes.until.month, taxes.until.day) == (12, 31)
    unit = f", in {taxes.currency}" if taxes.currency else ""
    days = f"{taxes.year}" if is_over else f"{taxes.year} up to {taxes.until:%Y-%m-%d}"
    say(f"Gains realised in {days}{unit}{', at simulated prices' * taxes.simulated}:\n")
    print(_totals(taxes.totals) if len(taxes.totals) else "No account is taxable.", end="\n\n")
    marks = {name: " *" * (name in taxes.estimates) for name in ("carried_in", "carried_forward")}
    print_facts(
        {
            f"Loss carried into {taxes.year}": f"{taxes.carried_in:,.2f}{marks['carried_in']}",
            "Deducted from income": f"{taxes.deducted:z,.2f}{marks['carried_forward']}",
            f"Loss carried to {taxes.year + 1}": (
                f"{taxes.carried_forward:z,.2f}{marks['carried_forward']}"
            ),
        }
    )
    if taxes.estimates:
        print("\n* An estimate, since the record is incomplete.")
    for why, sales in taxes.sales[taxes.sales.estimate != ""].groupby("estimate"):
        symbols = abbreviate(
            list(dict.fromkeys(text.split(" sh. ")[1] for text in sales.description))
        )
        left_out = " The totals leave out these gains." * bool(sales.gain.isna().any())
        say(f"{symbols}: {why}.{left_out}")
    if "carried_in" in taxes.estimates:
        say(f"The trades of {taxes.year - 1} are not all known. Your tax return has the loss.")
    _print_coverage(taxes.uncovered)
    print_briefly(taxes.findings, verbose)
    if out:
        print(printable(f"The lots that were sold are in {out}."))
        print("A 1099-B lacks the wash sales between accounts, so its adjustments may be lower.")
    print("Dividends, and gains that no file shows, are not counted. This is not tax advice.")


def _totals(totals: pd.DataFrame) -> str:
    table = totals.assign(net=totals.short + totals.long + totals.unknown)
    if len(table) > 1:
        table = pd.concat([table, table.sum().to_frame("All").T])
    names = [name for name in _HEADINGS if name != "unknown" or totals.unknown.any()]
    cells = table[names].map("{:z,.2f}".format).rename(columns=_HEADINGS, index=printable)
    cells[""] = ["*" * bool(is_estimate) for is_estimate in table.is_estimate]
    text = cells.rename_axis(None).to_string(col_space=dict.fromkeys(cells.columns[:-1], 13))
    return "\n".join(line.rstrip() for line in text.splitlines())


def _print_coverage(uncovered: pd.DataFrame) -> None:
    if uncovered.empty:
        print("\nThe histories cover every day.")
        return
    print("\nDays that no history covers, with the 30 either side of the year for wash sales:")
    for gap in uncovered.itertuples():
        exports = ", where the exports show only the net changes" * gap.between_exports
        say(f"{gap.account}: {gap.first:%Y-%m-%d} to {gap.last:%Y-%m-%d}{exports}")
    print("Add the brokers' histories of those days to trades.")
