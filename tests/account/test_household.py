"""A household's orders, against an independent broker."""

import os
import pickle
import random
import shutil

import pandas as pd
import pytest

from tests.account.family import bought, sold
from tests.account.history.investor import said
from zipline_sparsetrack import rebalance, rebalance_household
from zipline_sparsetrack.account import outputs
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import SettingError, SparseTrackWarning, UnsafeOrdersError

pytestmark = pytest.mark.slow


def overlapping(family, roth_too=True):
    """Give both accounts the same four stocks, of which the first has since lost 40%."""
    family.buy("joint", family.stocks[:4], 21_500)
    family.buy("roth", family.stocks[:4] if roth_too else family.stocks[4:8], 14_300)
    family.move(family.stocks[0], 0.6)
    family.wait(70)
    return family.stocks[0]


def test_two_accounts_track_as_one_larger_portfolio(family):
    family.configure_account("roth", k=3)
    household = family.rebalance()
    joint, roth = household.accounts.values()
    assert (len(joint.orders), len(roth.orders), family.reads) == (4, 3, 1)
    assert not bought(joint) & bought(roth)
    assert (joint.taxes is None, roth.taxes is None) == (False, True)
    for name, result in household.accounts.items():
        assert 0 < family.broker.cash[name] - result.orders.value.sum() - result.fees < 5000
        listed = pd.read_csv(family.folder / name / "orders.csv")
        assert listed.shares.tolist() == result.orders.shares.tolist()
    assert household.warnings == ()
    assert pickle.loads(pickle.dumps(household)).tracking_error == household.tracking_error

    # One account that held all of it would be predicted alike.
    family.config.unlink()
    shares = pd.concat([joint.orders, roth.orders]).set_index("symbol").shares
    one = rebalance("market", shares, k=7, window=60, method="largest", force=True)
    assert household.tracking_error == pytest.approx(one.tracking_error_before, rel=0.02)
    alone = rebalance("market", cash=90_000, k=4, window=60, max_fits=2)
    assert household.tracking_error < alone.portfolio.tracking_error
    assert alone.portfolio.tracking_error < roth.portfolio.tracking_error


def test_a_dry_run_changes_no_file_and_lists_what_a_run_does(family, capsys):
    family.configure(accounts=["roth", "joint"], refresh="true")
    before = family.files()
    preview = family.rebalance(dry_run=True, report=family.folder / "page.html")
    assert main(["rebalance", "--config", str(family.config), "--dry-run"]) == 0
    assert "no file was changed" in capsys.readouterr().out
    assert family.files() == before
    family.configure()
    for _ in range(2):  # The first run's open orders do not change the second's.
        for name, result in family.rebalance().accounts.items():
            assert result.orders.equals(preview.accounts[name].orders)
    before = family.files()
    for wrong in ({"k": 0}, {"positions": "x.csv"}, {"keep": "NONE"}):
        with pytest.raises(SettingError):
            family.rebalance(dry_run=True, **wrong)
    assert family.files() == before


@pytest.mark.parametrize("fault", ["stop", "file", "syntax", "disk"])
def test_if_one_account_is_refused_no_orders_are_left(family, fault, monkeypatch):
    family.rebalance()
    if fault == "stop":
        (family.folder / "roth/export.csv").write_text("symbol,shares,currency\nCASH,100,EUR\n")
    elif fault == "file":
        family.configure_account("roth", kk=3)
    elif fault == "syntax":
        family.config.write_text('accounts = [\n  "joint",\n  "roth",\n]\nk = 3%\n')
    else:
        write = outputs.write_whole

        def fail(path, *arguments, **keywords):
            if path.parent.name == "roth":
                raise OSError
            write(path, *arguments, **keywords)

        monkeypatch.setattr(outputs, "write_whole", fail)
    error = {"stop": UnsafeOrdersError, "disk": OSError}.get(fault, SettingError)
    match = {"stop": "^roth: ", "file": "unknown key kk"}.get(fault)
    with pytest.raises(error, match=match), pytest.warns(SparseTrackWarning, match="earlier run"):
        family.rebalance()
    assert not list(family.folder.glob("*/orders.csv"))
    assert len(list(family.folder.glob("*/history/*"))) == 2


def test_an_account_alone_sees_the_open_orders_of_the_others(family):
    loser = overlapping(family, roth_too=False)
    joint = family.rebalance("joint", exclude=[loser])
    assert loser in sold(joint)
    family.rebalance(exclude=[loser])
    family.broker.wait(1)
    family.export("roth")
    roth = family.rebalance("roth", cash=50_000, k=30, dry_run=True)
    planned = pd.read_csv(family.folder / "joint/orders.csv").symbol
    assert len(bought(roth)) > 10
    assert not bought(roth) & {*planned, *family.broker.shares("joint")}
    assert roth.household_error < roth.portfolio.tracking_error
    forced = family.rebalance("roth", cash=50_000, include=[loser], dry_run=True)
    assert any(loser in text for text in said(forced, "wash-sales", "warning"))


def test_an_open_purchase_elsewhere_keeps_a_loss_from_being_sold(family):
    loser = overlapping(family)
    assert loser in sold(family.rebalance("joint", dry_run=True))
    assert loser in bought(family.rebalance("roth", cash=20_000, include=[loser], min_weight=0.24))
    family.broker.wait(1)
    family.export("joint")
    assert loser not in sold(family.rebalance("joint", dry_run=True))
    family.wait(25)  # By now the exports show that it was never placed.
    assert loser in sold(family.rebalance("joint", dry_run=True))


def test_a_household_elsewhere_is_remembered_and_its_loss_is_warned_of(family):
    family.config.unlink()
    family.config = family.folder / "plans" / "ours.toml"
    family.configure(accounts=["../joint", "../roth"])
    family.rebalance()
    assert family.rebalance("roth").household_error is not None
    shutil.rmtree(family.config.parent)
    result = family.rebalance("roth", folder="market", k=4, window=60, dry_run=True)
    assert any("household" in text for text in said(result, "settings", "warning"))


def test_an_overlap_is_not_added_to_and_stays_if_unwinding_it_costs_too_much(family):
    overlapping(family)
    household = family.rebalance(cash={"roth": 10_000}, dry_run=True)
    assert bought(household.accounts["roth"])
    assert not bought(household.accounts["roth"]) & set(family.stocks[:4])
    assert household.tracking_error < household.tracking_error_before
    costly = family.rebalance(cost_aversion=1000, tax_aversion=0, cash_buffer=0.1, dry_run=True)
    assert [len(result.orders) for result in costly.accounts.values()] == [0, 0]


def test_only_the_stocks_that_a_limit_needs_overlap(family):
    family.buy("joint", family.stocks[:4], 21_500)
    family.wait(1)
    family.configure_account("joint", traded="false")
    family.configure_account("roth", position=f"[{{ min = {{ {family.stocks[1]} = 0.1 }} }}]")
    roth = family.rebalance(dry_run=True).accounts["roth"]
    assert bought(roth) & set(family.stocks[:4]) == {family.stocks[1]}
    assert said(roth, "overlap")


def test_a_cap_on_the_tracking_error_stays_the_accounts_own(family):
    free = family.rebalance(dry_run=True).accounts["roth"].portfolio.tracking_error
    family.configure_account("roth", max_tracking_error=round(0.97 * free, 4))
    assert family.rebalance(dry_run=True).accounts["roth"].portfolio.tracking_error < 0.971 * free


def test_an_account_that_is_not_traded_counts_in_the_risk_and_for_wash_sales(make_family):
    family = make_family({"joint": 9e4, "roth401k": 1e5})
    family.has_history["roth401k"], family.has_lots["roth401k"] = False, False
    family.configure_account("roth401k", traded="false")
    family.buy("joint", family.stocks[:4], 21_500)
    loser = family.stocks[0]
    family.move(loser, 0.6)
    family.wait(70)
    without = family.rebalance()
    assert loser in sold(without.accounts["joint"])
    family.wait(40)
    family.buy("roth401k", [loser], 90_000)  # Only its next export shows this.
    family.wait(1)
    household = family.rebalance()
    assert list(household.accounts) == ["joint"]
    assert not (family.folder / "roth401k/orders.csv").exists()
    assert loser not in sold(household.accounts["joint"])
    assert household.tracking_error > 1.5 * household.accounts["joint"].portfolio.tracking_error
    with pytest.raises(SettingError, match="traded is false"):
        family.rebalance("roth401k")


def test_two_taxable_accounts_share_one_cap_on_gains_and_one_carried_loss(make_family):
    family = make_family({"his": 9e4, "hers": 9e4})
    for name, stocks in (("his", family.stocks[:4]), ("hers", family.stocks[4:8])):
        family.buy(name, stocks, 21_500)
        family.move(stocks[0], 3)
    family.wait(70)
    options = {"tax_aversion": 0.01, "dry_run": True, "loss_carryforward": 10_000}
    taxes = [each.taxes for each in family.rebalance(**options).accounts.values()]
    gains = sum(each.short for each in taxes)
    assert min(each.short for each in taxes) > 10_000
    # The carried loss had already saved the tax on 3,000 of income.
    assert sum(each.tax for each in taxes) == pytest.approx(0.4 * (gains - 10_000 + 3000))
    capped = family.rebalance(max_gains=8000, **options).accounts.values()
    assert 4000 < sum(each.taxes.short for each in capped) <= 8000


@pytest.mark.parametrize(
    ("household", "roth", "given", "words"),
    [
        ({}, {}, {"cash": 500}, "say whose it is, as in --cash joint=AMOUNT"),
        ({}, {}, {"cash": {"rot": 500}}, "Did you mean roth"),
        ({}, {}, {"out": "x.csv"}, "--out is about one account"),
        ({"accounts": []}, {}, {}, "expected their files"),
        ({"accounts": ["joint", "joint/account.toml"]}, {}, {}, "listed twice"),
        ({"accounts": ["joint", "household.toml"]}, {}, {}, "is a household"),
        ({"accounts": ["joint", "hsa.toml"]}, {}, {}, "hsa.toml: expected an account's file"),
        ({"sheltered": ["Nobody"]}, {}, {}, 'called "Nobody"'),
        ({}, {"market": '"other"'}, {}, "tracks one index"),
        ({}, {"positions": '"../joint/export.csv"', "taxable": None}, {}, "read the same account"),
        ({}, {"out": '"../joint/orders.csv"'}, {}, "would overwrite the orders"),
        ({}, {"taxable": None}, {}, "^roth: its name is a retirement account's"),
        ({}, {"tax_short": 0.3, "tax_long": 0.1}, {}, "taxable is false, but there are tax rates"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(family, household, roth, given, words):
    family.configure(**household)
    family.configure_account("roth", **roth)
    with pytest.raises(SettingError, match=words):
        family.rebalance(**given)


@pytest.mark.parametrize("word", ["roth", "roth/export.csv"])
def test_the_household_may_say_which_account_is_sheltered(family, word):
    family.configure(sheltered=[word], costs="{ per_share = 0.01 }")
    family.configure_account("roth", taxable=None, fee=1)
    joint, roth = family.rebalance(dry_run=True).accounts.values()
    assert (joint.taxes is None, roth.taxes is None, roth.fees) == (False, True, 4)
    assert joint.fees == pytest.approx(0.01 * joint.orders.shares.sum())


def test_the_frontier_of_a_sheltered_account_has_no_tax(family, capsys):
    family.configure(sheltered=["roth/export.csv"])
    family.configure_account("roth", taxable=None)
    flags = ["--k", "3", "--out", str(family.folder / "frontier")]
    assert main(["frontier", "--config", str(family.file("roth")), *flags]) == 0
    assert "An account of 60,000 at 5 an order" in capsys.readouterr().out


def test_each_function_names_the_other_for_its_file(family):
    with pytest.raises(SettingError, match="Give it to rebalance_household"):
        rebalance(config=family.config)
    with pytest.raises(SettingError, match="Give it to rebalance"):
        rebalance_household(family.file("joint"))


def test_init_writes_the_file_and_the_screen_has_both_figures(family, capsys, monkeypatch):
    monkeypatch.chdir(family.folder)
    family.config.unlink()
    (family.folder / "market").mkdir()
    (family.folder / "roth").rename(family.folder / "<b>")
    flags = ["--market", "market", "--k", "4", "--window", "60", "--max-fits", "2"]
    assert main(["init", "--accounts", "joint/account.toml", "<b>", *flags]) == 0
    cash = ["--cash", "joint=1000", "--cash", "<b>=-500"]
    assert main(["rebalance", "--config", "household.toml", "--report", "all.html", *cash]) == 0
    screen, page = capsys.readouterr().out, (family.folder / "all.html").read_text()
    for words in ("joint: 91,000.00", "<b>: 59,500.00", "This account's error", "less closely"):
        assert words in screen
    error = screen.split("nothing held before, ")[-1].split()[0]
    assert f"<strong>{error}</strong>" in page
    assert "&lt;b&gt;: 4 orders" in page


@pytest.mark.parametrize("seed", range(int(os.environ.get("SPARSETRACK_LIVES", "2"))))
def test_random_households_wash_no_loss_and_know_their_gains(make_family, seed):
    """Accounts are run together or alone, and the others' files may be stale."""
    rng, names = random.Random(seed), ["joint", "roth", "hers"][: 2 + seed % 2]
    family = make_family(dict.fromkeys(names, 80_000.0), seed=3 + seed % 4)
    broker, is_known = family.broker, seed % 3 != 1
    family.configure(k=6, schedule='"monthly"', cost_aversion=0.2, min_order=rng.choice([0, 200]))
    for name in names:
        family.has_history[name] = is_known or rng.random() < 0.3
        family.has_lots[name] = name != "roth" or rng.random() < 0.5
        family.configure_account(name)
        family.buy(name, rng.sample(family.stocks[:9], 5), 15_000)
    family.wait(25)
    first = len(broker.rows)
    for _ in range(4):
        for symbol in rng.sample(sorted({s for n in names for s in broker.shares(n)}), 3):
            family.move(symbol, rng.uniform(0.75, 1.1))
        family.wait(rng.choice([2, 8, 25]))
        if rng.random() < 0.5:
            family.place(family.rebalance(force=True).accounts)
            continue
        for name in rng.sample(names, len(names)):
            family.export(name)
            family.place({name: family.rebalance(name, force=True)})
    family.wait(1)
    books = family.books()
    for sale, purchase in books.washes:
        assert broker.rows.index(sale) >= first
        assert any(sale.symbol in text for text in (*sale.warnings, *(purchase.warnings or ())))
    assert sum(row.shares < 0 for row in broker.rows) > 3
    for year in {row.day.year for row in broker.rows}:
        taxes = family.taxes(year)
        for name in taxes.totals.index if is_known else ():
            own = (
                c.gain for c in books.closed if (c.sold.account, c.sold.day.year) == (name, year)
            )
            totals = taxes.totals.loc[name]
            assert totals.short + totals.long == pytest.approx(sum(own), abs=0.15)
        assert set(taxes.sales.account) <= set(names) - {"roth"}
        assert taxes.totals.is_estimate.any() or taxes.sales.gain.sum() == pytest.approx(
            books.gains(year), abs=0.2
        )
