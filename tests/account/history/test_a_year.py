"""A year of an account's life on a simulated market, played through the command."""

from unittest.mock import Mock

import pandas as pd
import pytest

from tests.account.history.investor import NUMBER, RATES, Investor, said, simulated
from tests.samples import SHORT_SEARCH
from zipline_sparsetrack.cli import main, order_screen

DEPOSITS = {2: 20_000.0, 7: 5_000.0, 11: 30_000.0}  # by the number of the run
PARTIAL, SKIPPED, RENAMED = 2, 7, 9


@pytest.mark.slow
def test_a_year(tmp_path, capsys, monkeypatch):
    print_orders = Mock(wraps=order_screen.print_orders)  # It records each run's order list.
    monkeypatch.setattr(order_screen, "print_orders", print_orders)
    investor = Investor(tmp_path, simulated(12, seed=7), "2020-01-13")
    search = {"method": '"hybrid"', **SHORT_SEARCH}
    investor.configure(k=5, schedule='"monthly"', cash_buffer=0.02, **search, **RATES)
    investor.export_options = {"account": f"Individual {NUMBER}"}
    broker, flags, expected = investor.broker, ["--config", str(investor.config)], []
    # Four weeks apart, each run is within the wash sale window of the last one's sales.
    days = pd.date_range(broker.day, "2021-01-11", freq="4W-MON")
    barred = 0
    for number, day in enumerate(days):
        broker.wait_until(day)
        largest = max(broker.lots, key=lambda lot: lot[1] * broker.close(lot[0]), default=[""])[0]
        broker.cash += DEPOSITS.get(number, 0.0)
        if number == RENAMED:
            investor.rename(largest, "NEWCO")
        investor.go_to()
        assert main(["rebalance", "--verbose", *flags]) == 0
        screen, result = capsys.readouterr().out, print_orders.call_args.args[0]
        assert said(result, "fills") + said(result, "settings") == expected, screen
        shown = said(result, "shown-trades")
        assert all(f"note: {text}\n" in screen for text in expected + shown)
        barred += bool(shown)

        orders, listed_on = investor.listed(), f"{broker.day:%Y-%m-%d}"
        placed, expected = dict(orders), []
        if number == PARTIAL or (number == SKIPPED and len(orders) > 1):
            symbol = max(orders, key=orders.get)
            name, shares = broker.tickers.get(symbol, symbol), placed.pop(symbol)
            expected = [f"Not placed, or not filled: buy {shares} {name}."]
        if orders:
            count = f"{len(orders)} order{'s' * (len(orders) > 1)}"
            expected.insert(0, f"Filled: {len(placed)} of the {count} of {listed_on}.")
        if number == PARTIAL:
            placed[symbol] = shares // 3
            expected[1] = f"Partly filled: buy {name} ({shares // 3} of {shares})."
        investor.place(placed)
        if number == 4:
            investor.split(largest, broker.day + pd.Timedelta(days=7), 2)

    losses = [(day, s) for day, s, _, _, gains in broker.trades if min(gains, default=0) < 0]
    assert len(losses) >= 2
    assert barred >= 2
    for sold, symbol in losses:
        bought = [day for day, s, shares, _, _ in broker.trades if s == symbol and shares > 0]
        assert not [day for day in bought if 0 <= (day - sold).days <= 30]
        left = [lot[2] for lot in broker.lots if lot[0] == symbol]
        assert not [day for day in left if 0 < (sold - day).days <= 30]

    investor.go_to("2021-01-20")
    assert main(["status", *flags]) == 0
    screen, index = capsys.readouterr().out, investor.market.index
    assert f"Account's return          {broker.growth - 1:+.2%}" in screen
    assert (
        f"Index's return            {index['2021-01-20'] / index['2020-01-14'] - 1:+.2%}" in screen
    )
    assert len(investor.runs()) == len(days)
    assert not any("12345678" in file.read_text() for file in tmp_path.glob("history/*/*"))
