"""``taxes``, and the money on the status page, against sums by hand."""

import pandas as pd
import pytest

from tests.account.history.household_broker import FEE
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import SettingError

pytestmark = pytest.mark.slow
COLUMNS = "description,acquired,sold,proceeds,basis,code,adjustment,gain,term,account"


def with_a_wash_sale(family):
    """Lose 50 a share on 100 shares, of which the IRA buys 20 back, and gain 1,000 on another."""
    broker, (one, other) = family.broker, family.stocks[:2]
    broker.trade("joint", one, 100, 100 - FEE / 100)
    broker.trade("joint", other, 20, 50 - FEE / 20)
    broker.wait(30)
    broker.trade("joint", one, -100, 50 + FEE / 100)
    broker.trade("joint", other, -10, 150 + FEE / 10)
    broker.wait(3)
    broker.trade("roth", one, 20)
    broker.wait(60)
    family.export()
    return one, other


def test_the_file_has_the_wash_sale_that_no_broker_sees(family, capsys):
    one, other = with_a_wash_sale(family)
    out = family.folder / "gains.csv"
    command = ["taxes", "--config", str(family.config), "--year", "2019", "--out", str(out)]
    assert main([*command, "--loss-deduction", "1500"]) == 0
    table = pd.read_csv(out, keep_default_na=False).set_index("description", drop=False)
    assert ",".join(table.columns) == COLUMNS
    assert table.loc[f"100 sh. {one}"].tolist()[1:] == [
        *("2019-10-01", "2019-11-12", 5000, 10_000, "W", 1000, -4000, "short", "joint")
    ]
    assert table.gain[f"10 sh. {other}"] == 1000
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "joint -3,000.00 0.00 -3,000.00 4,000.00 1,000.00" in lines
    assert "Loss carried to 2020 1,500.00" in lines
    assert "The histories cover every day." in lines
    later = family.taxes(2020, loss_deduction=1500)
    assert (later.carried_in, later.carried_forward, later.estimates) == (1500, 0, ())
    assert family.taxes(2020, loss_carryforward=7000).carried_forward == 4000
    status = family.status()
    assert (status.harvested, status.realized_gains) == pytest.approx((4000, 1000))
    assert status.tax_deferred == pytest.approx(0.4 * 4000)


def test_what_only_the_exports_show_is_marked_and_its_days_are_named(family, capsys):
    family.has_history["joint"] = False
    family.configure_account("joint")
    family.buy("joint", family.stocks[:4], 20_000)
    family.wait(5)
    family.rebalance(cash_only=True)
    family.broker.wait(10)
    family.broker.trade("joint", family.stocks[0], -50)
    family.wait(10)
    taxes = family.taxes()
    (sale,) = taxes.sales.itertuples()
    assert "no history lists the sale" in sale.estimate
    assert sale.gain == pytest.approx(family.books().gains(2019), abs=0.1 * sale.proceeds)
    assert (taxes.totals.is_estimate["joint"], taxes.estimates) == (True, ("carried_forward",))
    assert [(a, f"{x:%F}", f"{y:%F}", b) for a, x, y, b in taxes.uncovered.to_numpy()] == [
        ("joint", "2018-12-03", "2019-10-07", False),
        ("joint", "2019-10-08", "2019-11-05", True),
        ("roth", "2018-12-03", "2019-10-08", False),  # An export of cash alone has no date.
        ("roth", "2019-10-09", "2019-11-05", True),
    ]
    out = family.folder / "gains.csv"
    assert main(["taxes", "--config", str(family.config), "--out", str(out)]) == 0
    assert "(estimate: no history" in out.read_text()
    assert "joint: 2018-12-03 to 2019-10-07" in capsys.readouterr().out


def test_a_list_of_gains_is_taken_as_the_broker_states_it(family):
    (family.folder / "joint/trades.csv").write_text(
        "Symbol,Quantity,Date Acquired,Date Sold,Proceeds,Cost Basis,Wash Sale Loss Disallowed\n"
        "AAA,10,2017-03-01,2019-02-01,900,400,0\nBBB,5,2019-01-02,2019-03-01,300,500,50\n"
        "CCC,5,Various,2019-04-01,300,200,0\n"
    )
    sales = family.taxes().sales
    assert sales[["proceeds", "basis", "adjustment", "gain", "term"]].to_numpy().tolist() == [
        [300, 500, 50, -150, "short"],
        [900, 400, 0, 500, "long"],
        [300, 200, 0, 100, "unknown"],
    ]
    assert sales.estimate.tolist() == ["", "", "the term is not known"]


def test_a_sale_with_no_purchase_is_listed_but_not_totalled(family):
    rows = "date,symbol,shares,price\n2019-03-01,AAA,-10,50\n"
    (family.folder / "joint/trades.csv").write_text(rows)
    assert family.taxes().sales.account[0] == "joint/trades.csv"
    family.configure_account("joint", trades='"Joint=trades.csv"')
    taxes = family.taxes()
    assert list(taxes.totals.index) == ["joint"]
    assert (taxes.sales.proceeds[0], taxes.sales.estimate[0]) == (500, "the basis is not known")
    assert taxes.sales.gain.isna().all()
    assert taxes.totals.is_estimate.any()


def test_shares_are_those_of_the_day_of_the_sale(family):
    _, other = with_a_wash_sale(family)
    bars = family.broker.bars[other]
    day = bars.index[bars.index.get_loc(family.broker.day) + 1]
    bars.loc[day:, ["close", "dividend"]] /= 2
    bars.loc[day, "split"] = 2
    family.wait(10)
    assert f"10 sh. {other}" in set(family.taxes(2019).sales.description)


def test_a_wrong_year_or_file_is_refused(family, capsys):
    for year in (19, 2031):
        with pytest.raises(SettingError, match="year: expected one such as 2019"):
            family.taxes(year)
    for name in ("joint/trades.csv", "roth/orders.csv", "household.toml"):
        out = ["--out", str(family.folder / name)]
        assert main(["taxes", "--config", str(family.config), *out]) == 1
        assert "Name another place" in capsys.readouterr().err
