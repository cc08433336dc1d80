"""The ledger against worked examples, the economic profit, and a share-by-share ledger."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from zipline_sparsetrack import match_lots
from zipline_sparsetrack.errors import DataError, SettingError, SparseTrackWarning
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import Lot, is_long_term
from zipline_sparsetrack.tax.netting import gains_by_year


def trades(*rows):
    columns = ["date", "shares", "price", "fee", "acquired"][: max(map(len, rows))]
    return pd.DataFrame(rows, columns=columns).assign(symbol="AAA")


def test_a_purchase_after_a_loss_takes_it_over():
    ledger = match_lots(
        trades(("2024-01-02", 100, 10), ("2024-06-03", -100, 7.5), ("2024-06-20", 100, 8))
    )
    assert ledger.realized[["disallowed", "gain"]].values.tolist() == [[250, 0]]
    assert ledger.lots.basis.tolist() == [1050]


def test_purchases_before_a_loss_take_their_part_of_it():
    bought = ("2024-09-20", 100, 50), ("2024-12-13", 50, 55), ("2024-12-20", 25, 45)
    ledger = match_lots(trades(*bought, ("2025-01-03", -100, 40)))
    assert ledger.realized[["disallowed", "gain"]].values.tolist() == [[750, -250]]
    assert ledger.lots.basis.tolist() == [3250, 1375]


def test_replacements_count_in_order_and_only_share_for_share():
    bought = [(f"2025-02-0{day}", 50, 10) for day in (3, 4, 5, 6)]
    ledger = match_lots(trades(("2024-01-02", 100, 20), ("2025-01-29", -100, 10), *bought))
    assert ledger.realized.disallowed.tolist() == [1000]
    assert ledger.lots.basis.tolist() == [1000, 1000, 500, 500]


@pytest.mark.parametrize(
    ("day", "washed"), [("05-03", 0), ("05-04", 1), ("07-03", 1), ("07-04", 0)]
)
def test_the_window_has_both_its_ends(day, washed):
    rows = ("2024-01-02", 1, 10), ("2024-06-03", -1, 9), (f"2024-{day}", 1, 9)
    assert match_lots(trades(*rows)).realized.disallowed.tolist() == [washed]


@pytest.mark.parametrize(
    ("bought", "last_short"),
    [
        ("2008-02-05", "2009-02-05"),
        ("2023-02-28", "2024-02-29"),
        ("2024-02-28", "2025-02-28"),
        ("2024-02-29", "2025-02-28"),
        ("2023-04-30", "2024-04-30"),
        ("2023-12-31", "2024-12-31"),
    ],
)
def test_long_is_more_than_a_calendar_year(bought, last_short):
    first_long = f"{pd.Timestamp(last_short) + pd.Timedelta(days=1):%Y-%m-%d}"
    rows = (bought, 2, 10), (last_short, -1, 11), (first_long, -1, 11)
    assert match_lots(trades(*rows)).realized.term.tolist() == ["short", "long"]


def test_a_washed_holding_period_carries_over():
    rows = (
        ("2024-01-02", 1, 10),
        ("2024-11-01", -1, 9),
        ("2024-11-11", 1, 9),
        ("2025-01-20", -1, 12),
    )
    assert match_lots(trades(*rows)).realized[["gain", "term"]].values.tolist()[1] == [2, "long"]


def test_neither_the_same_purchase_nor_shares_sold_that_day_replace():
    part = trades(("2024-01-02", 10, 10), ("2024-01-10", -4, 9))
    whole = trades(
        ("2023-01-03", 5, 10), ("2024-01-02", 5, 9.5), ("2024-01-10", -5, 9), ("2024-01-10", -5, 9)
    )
    assert not match_lots(part).realized.disallowed.any()
    assert not match_lots(whole).realized.disallowed.any()


def test_fees_splits_and_named_lots():
    rows = (
        ("2023-01-03", 10, 100, 5, None),
        ("2023-06-01", 10, 120, 5, None),
        ("2024-03-01", -5, 70, 2, "2023-06-01"),
    )
    splits = [{"date": "2024-03-01", "symbol": "AAA", "split": 2}]
    ledger = match_lots(trades(*rows), splits=splits)
    assert ledger.realized[["proceeds", "basis", "term"]].values.tolist() == [
        [348, 301.25, "short"]
    ]
    assert ledger.lots[["shares", "basis"]].values.tolist() == [[20, 1005], [15, 903.75]]


def test_a_split_between_a_loss_and_its_replacement():
    rows = ("2024-01-02", 10, 100), ("2024-06-03", -10, 80), ("2024-06-20", 10, 40)
    splits = [{"date": "2024-06-10", "symbol": "AAA", "split": 2}]
    assert match_lots(trades(*rows), splits=splits).realized.disallowed.tolist() == [100]


def test_a_sale_may_close_a_purchase_listed_below_it_on_the_same_day():
    unnamed = trades(("2024-01-02", -5, 12), ("2024-01-02", 5, 10))
    assert match_lots(unnamed).realized.gain.tolist() == [10]
    named = trades(
        ("2023-01-03", 5, 1, 0, None),
        ("2024-01-02", -5, 12, 0, "2024-01-02"),
        ("2024-01-02", 5, 10, 0, None),
    )
    assert match_lots(named).realized.gain.tolist() == [10]


def test_a_spin_off_takes_its_part_of_the_basis_with_the_fee():
    bought = {"kind": "trade", "symbol": "AAA", "shares": 10, "price": 99.5, "fee": 5}
    paid = {"kind": "spin-off", "symbol": "NEW", "parent": "AAA", "shares": 2, "price": 0.25}
    ledger = Ledger()
    ledger.enter([bought | {"date": "2024-01-02"}, paid | {"date": "2024-03-01", "fee": 0}])
    assert ledger.lots[["shares", "basis"]].values.tolist() == [[10, 750], [2, 250]]
    assert (ledger.lots.acquired == "2024-01-02").all()


def test_a_purchase_in_a_copy_washes_no_loss_in_the_original():
    ledger = match_lots(trades(("2024-01-02", 10, 10), ("2024-06-03", -10, 8)))
    trial = ledger.without_history()
    trial.buy(pd.Timestamp("2024-06-10"), "AAA", 10, 80)
    assert trial.lots.basis.tolist() == [100]
    assert ledger.realized.gain.tolist() == [-20]


def test_least_tax_weighs_the_gain_by_its_rate():
    rows = (
        ("2020-01-02", 1, 85),
        ("2024-01-02", 1, 90),
        ("2020-06-01", 1, 10),
        ("2024-06-03", -1, 100),
    )
    assert match_lots(trades(*rows), "least-tax").realized.basis.tolist() == [85]
    assert match_lots(
        trades(*rows), "least-tax", tax_short=0.2, tax_long=0.2
    ).realized.basis.tolist() == [90]


def test_no_trades_give_empty_tables():
    ledger = match_lots([])
    assert ledger.lots.empty
    assert not gains_by_year(ledger.realized, range(2020, 2022)).any(axis=None)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            trades(("2024-01-02", 5, 10), ("2024-02-01", -6, 10)),
            "6 shares of AAA are sold on 2024-02-01, but only 5",
        ),
        (
            trades(("2024-01-02", 5, 10, 0, None), ("2024-02-01", -1, 10, 0, "2024-01-03")),
            "bought on 2024-01-03",
        ),
        (trades(("01/02/2024", 5, 10)), "row 0: expected a date"),
        (trades(("2024-01-02", "five", 10)), "a number under shares, got 'five'"),
        (trades(("2024-01-02", 5, -10)), "0 or more under price"),
        (trades(("2024-01-02", 5, 10)).drop(columns="price"), "expected the columns price"),
    ],
)
def test_bad_trades_are_refused_by_name(table, message):
    with pytest.raises(DataError, match=message):
        match_lots(table)


def test_rates_are_said_to_be_ignored_by_fifo():
    with pytest.warns(SparseTrackWarning, match="^tax_long is ignored"):
        match_lots([], "fifo", tax_long=0.15)


def test_an_unknown_method_is_refused():
    with pytest.raises(SettingError, match="lot_method: expected one of least-tax, fifo"):
        match_lots([], "lifo")


def history(seed):
    """Many trades of few shares, close enough together to wash, and some on one day."""
    random, day, held, rows = np.random.default_rng(seed), pd.Timestamp("2020-01-01"), 0, []
    for _ in range(40):
        day += pd.Timedelta(days=int(random.choice([0, 1, 9, 29, 30, 31, 150])))
        shares = int(random.integers(-held, 9)) or 1
        held += shares
        rows.append((day, shares, random.uniform(5, 15), random.uniform(0, 1)))
    return trades(*rows)


@dataclass(eq=False)
class Share:
    bought: pd.Timestamp
    since: pd.Timestamp
    basis: float
    purchase: int
    sold: pd.Timestamp | None = None
    gain: float = 0.0
    replaced: bool = False

    def is_long(self, day):
        return (day.year - 1, day.month, day.day) > (
            self.since.year,
            self.since.month,
            self.since.day,
        )


def share_by_share(table, method):
    """The rules read plainly, with one object for each share."""
    shares, losses = [], []

    def wash(sold):
        for loss in sold:
            for new in shares:
                if loss.gain >= 0 or new.sold is not None or new.replaced:
                    continue
                if abs(new.bought - loss.sold).days <= 30 and new.purchase != loss.purchase:
                    new.basis, new.since = (
                        new.basis - loss.gain,
                        new.since - (loss.sold - loss.since),
                    )
                    new.replaced, loss.gain = True, 0.0

    for day, rows in table.groupby("date"):
        today = []
        for row in rows.itertuples():
            price = row.price + row.fee / row.shares
            if row.shares > 0:
                shares += [Share(day, day, price, row.Index) for _ in range(row.shares)]
                wash(losses)
                continue
            held = [share for share in shares if share.sold is None]
            if method == "least-tax":
                held.sort(key=lambda s: (price - s.basis) * (0.238 if s.is_long(day) else 0.408))
            for share in sorted(held[: -row.shares], key=lambda share: share.purchase):
                share.sold, share.gain = day, price - share.basis
                today.append(share)
        wash(today)
        losses += today
    return shares


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fifo", "least-tax"])
def test_a_share_by_share_ledger_agrees(method):
    washed = 0
    for seed in range(15):
        ledger, shares = match_lots(history(seed), method), share_by_share(history(seed), method)
        sold = [share for share in shares if share.sold]
        plain = pd.Series([s.gain for s in sold]).groupby(
            [[s.sold for s in sold], ["long" if s.is_long(s.sold) else "short" for s in sold]]
        )
        ours = ledger.realized.groupby(["sold", "term"]).gain.sum()
        assert ours.to_dict() == pytest.approx(plain.sum().to_dict(), abs=1e-9), seed
        assert ledger.lots.basis.sum() == pytest.approx(sum(s.basis for s in shares if not s.sold))
        washed += ledger.realized.disallowed.astype(bool).sum()
    assert washed > 40


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fifo", "least-tax"])
def test_realised_and_open_gains_are_the_economic_profit(method):
    for seed in range(15):
        table = history(seed)
        cash = -(table.shares * table.price + table.fee).sum()
        day = table.date[20]
        table.loc[table.date >= day, "shares"] = table.shares * 3
        table.loc[table.date >= day, "price"] = table.price / 3
        ledger = match_lots(table, method, splits=[{"date": day, "symbol": "AAA", "split": 3}])
        worth = 4.0 * ledger.lots.shares.sum()
        gains = ledger.realized.gain.sum() + worth - ledger.lots.basis.sum()
        assert gains == pytest.approx(cash + worth), seed


def test_a_lot_knows_its_first_long_term_day():
    one_day = pd.Timedelta(days=1)
    for bought in pd.date_range("2022-12-25", "2024-03-05"):
        first = Lot(1, 1, bought, bought, 0).long_term_from
        assert is_long_term(bought, first)
        assert not is_long_term(bought, first - one_day)


def test_the_losses_of_one_order_are_washed_in_order_of_acquisition():
    rows = ("2024-01-02", 10, 12), ("2024-02-01", 10, 20), ("2024-06-03", -20, 10)
    table = pd.DataFrame([*rows, ("2024-06-10", 10, 10)], columns=["date", "shares", "price"])
    ledger = match_lots(table.assign(symbol="A"), "least-tax")
    assert ledger.realized.sort_values("acquired").disallowed.tolist() == [20, 0]


def test_a_sale_takes_its_own_accounts_lots_and_any_accounts_purchase_washes_it():
    ledger, first = Ledger(), pd.Timestamp("2024-01-02")
    ledger.buy(first, "A", 100, 500, account="spouse")
    ledger.buy(first, "A", 100, 2000)
    (sale,) = ledger.sell(first + pd.Timedelta(days=100), "A", 100, 1000)
    ledger.buy(first + pd.Timedelta(days=130), "A", 40, 360, account="spouse")
    ledger.buy(first + pd.Timedelta(days=131), "A", 60, 540, account="spouse")
    assert sale.gain == pytest.approx(-600)
    assert ledger.lots.basis.tolist() == pytest.approx([500, 760, 540])


@pytest.mark.parametrize(("method", "gain"), [("fifo", 70), ("least-tax", np.nan)])
def test_an_unknown_cost_leaves_unknown_each_gain_that_depends_on_it(method, gain):
    ledger, first = Ledger(method), pd.Timestamp("2024-01-02")
    ledger.buy(first, "A", 10, 50)
    ledger.buy(first + pd.Timedelta(days=50), "A", 10, np.nan)
    (sale,) = ledger.sell(first + pd.Timedelta(days=200), "A", 10, 120)
    assert sale.gain == pytest.approx(gain, nan_ok=True)
