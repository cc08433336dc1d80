"""Which accounts are the same, which pay tax, and which trades of several files count once."""

import pytest

from tests.samples import warned, write
from zipline_sparsetrack import read_trades
from zipline_sparsetrack.broker.accounts import same_account, tax_status
from zipline_sparsetrack.broker.trades.household import join_histories

HEADER, SALE = "date,symbol,shares,price", "2024-03-04,AAA,-20,80"
GAINS = (
    "Symbol,Date Sold,Date Acquired,Quantity,Proceeds,Cost Basis | "
    "AAA,2024-03-04,2023-01-05,15,1200,1500 | AAA,2024-03-04,2023-02-06,5,400,300"
)


@pytest.mark.parametrize(
    "name",
    [
        *("Roth IRA ...123", "My IRA", "IRA", "ira", "IRA-Edge", "Roth", "Spouse Rollover IRA"),
        *("SEP-IRA", "401(k) 555", "Individual 401k", "HSA", "Individual Retirement Account"),
    ],
)
def test_a_clear_name_is_sheltered(name):
    assert tax_status(name) == "sheltered by name"


@pytest.mark.parametrize(
    "name",
    [
        *("", "Joint", "Roth Family Trust", "Family Roth", "Ira", "Ira's account", "IRA Holdings"),
        *("Non-IRA", "Sep savings", "Joint and Roth IRA", "Retirement fund", "Kira 401"),
    ],
)
def test_any_other_name_is_taxable(name):
    assert tax_status(name) == "taxable"


def test_the_accounts_type_outranks_its_name():
    assert tax_status("Savings", "Traditional IRA") == "sheltered by type"
    assert tax_status("Roth IRA", "Joint") == "taxable"
    assert tax_status("Roth IRA", "Cash") == "sheltered by name"


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("Joint", "joint", True),
        ("Individual ...123", "XXXX-0123", True),
        ("Individual X11122333", "X11122333", True),
        ("Joint", "Spouse", False),
        ("Individual ...123", "Individual ...456", False),
        ("Joint 0001", "Roth IRA", False),
        ("Joint 0001", "Trust 0001", None),
        ("Individual", "Individual ...123", None),
        ("", "", None),
    ],
)
def test_two_names(one, other, same):
    assert same_account(one, other) is same_account(other, one) is same


@pytest.mark.parametrize(
    ("text", "accounts"),
    [
        (f"Account: Roth IRA | {HEADER} | {SALE}", {"Roth IRA": "sheltered by name"}),
        (f"Roth IRA transactions 2024 | {HEADER} | {SALE}", {"Roth IRA": "sheltered by name"}),
        (f"Account type,IRA | {HEADER} | {SALE}", {"": "sheltered by type"}),
        (f"{HEADER},Portfolio | {SALE},HSA", {"HSA": "sheltered by name"}),
        (f"{HEADER},Account,Account Type | {SALE},111,Roth IRA", {"111": "sheltered by type"}),
        (f"{HEADER},Account Type | {SALE},Margin", {"": "taxable"}),
        (f"My IRA | {HEADER} | AAA | {SALE}", {"My IRA": "sheltered by name"}),
        (
            f"Account: My IRA | {HEADER} | {SALE} | Page 2 | {HEADER} | {SALE}",
            {"My IRA": "sheltered by name", "": "taxable"},
        ),
        (f"Trades 2024 | {HEADER} | {SALE}", {"": "taxable"}),
        (f"This report is not for a Roth IRA | {HEADER} | {SALE}", {"": "taxable"}),
        (
            f"My IRA | {HEADER} | {SALE} | Brokerage | {HEADER} | {SALE}",
            {"My IRA": "sheltered by name", "Brokerage": "taxable"},
        ),
        (
            f"{HEADER} | My IRA | {SALE} | Joint | {SALE}",
            {"My IRA": "sheltered by name", "Joint": "taxable"},
        ),
    ],
)
def test_where_a_file_names_its_account(tmp_path, text, accounts):
    assert read_trades(write(tmp_path, "t.csv", text)).receipt.accounts == accounts


def test_a_files_name_never_shelters_it(tmp_path):
    history = read_trades(write(tmp_path, "Roth_IRA.csv", f"{HEADER} | {SALE}"))
    assert (history.receipt.accounts, warned(history)) == ({"": "taxable"}, {"account-type"})


@pytest.fixture
def join(tmp_path):
    def join_texts(*texts, names=("a", "b", "c")):
        files = [write(tmp_path, f"{n}.csv", text) for n, text in zip(names, texts, strict=False)]
        return join_histories([read_trades(file) for file in files])

    return join_texts


@pytest.mark.parametrize(
    ("first", "second", "total", "kinds"),
    [
        ("Own,-20", "Own,-20", -20, set()),
        ("Own,-20", "Own,-15 | 2024-03-04,AAA,80,Own,-5", -20, set()),
        ("Own,-20", "Own,-20 | 2024-03-04,AAA,80,Own,-20", -40, set()),
        ("Own,-20", "Own,-3", -23, set()),
        ("Own,-20", "Spouse,-20", -40, set()),
        ("Own,20", "Roth IRA,20", 40, set()),
        (",-20", ",-20", -40, {"accounts"}),
        ("Own,-20", ",-20", -40, {"accounts"}),
    ],
)
def test_only_one_accounts_equal_trades_count_once(join, first, second, total, kinds):
    texts = [
        f"date,symbol,price,account,shares | 2024-03-04,AAA,80,{row}" for row in (first, second)
    ]
    for household in (join(*texts), join(*reversed(texts))):
        assert (household.events.shares.sum(), warned(household)) == (total, kinds)


def test_a_brokers_file_names_give_the_account(join):
    text = "Run Date,Action,Symbol,Quantity,Price | 03/04/2024,YOU SOLD,AAA,-20,80"
    names = ["History_for_Account_X11122333", "History_for_Account_X11122333 (1)"]
    assert join(text, text, names=names).events.shares.sum() == -20
    assert join(text, text, names=[names[0], names[0][:-1] + "4"]).events.shares.sum() == -40


@pytest.mark.slow
def test_a_list_of_gains_replaces_the_sales_of_the_one_history_that_it_restates(join):
    history = f"{HEADER} | 2024-03-01,BBB,5,10 | {SALE}"
    events = join(history, GAINS).events
    assert (events.shares.sum(), events.gain.sum(), events.account.nunique()) == (-15, -200, 1)
    assert join(history.replace(",80", ",85"), GAINS).events.shares.sum() == -35
    assert "accounts" in warned(join(history, GAINS, history))  # it could be either's
