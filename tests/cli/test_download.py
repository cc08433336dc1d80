"""Downloading from a holdings file. The tests of a fund's ticker are in tests/market/download."""

import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

from tests.market.download.services import Yahoo
from tests.samples import messages, only, random_bars, write
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.market import check_market, read_market
from zipline_sparsetrack.tables.tickers import read_tickers

pytestmark = pytest.mark.slow

yfinance = pytest.importorskip("yfinance")

NEXT_DAY = pd.Timestamp("2021-03-02")
SERVER_ERROR = {"code": "Internal Server Error", "description": "Internal Server Error"}


def install_yahoo(patch, cache):
    made = {name: random_bars(seed) for seed, name in enumerate(["^X", "AAA", "BBB", "BRK-B"])}
    stand_in = Yahoo(made, pd.Timestamp("2021-03-01"))
    stand_in.install(patch, cache)
    return stand_in


def download(folder, tickers="AAA BBB BRKB", *flags, index=("--index", "^X"), day="2021-02-26"):
    rows = [f"{ticker},1,Tech" for ticker in tickers.split()]
    holdings = write(folder, f"{day}.csv", " | ".join(["symbol,weight,sector", *rows]))
    return main(["download", str(holdings), *index, "--out", str(folder / "out"), *flags])


@pytest.fixture
def service(monkeypatch, tmp_path_factory):
    return install_yahoo(monkeypatch, tmp_path_factory.mktemp("yfinance"))


@pytest.fixture
def run(tmp_path, service):
    def run(*arguments, **options):
        service.asked.clear()
        return download(tmp_path, *arguments, **options)

    return run


@pytest.fixture(scope="module")
def first_download(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    with pytest.MonkeyPatch.context() as patch:
        install_yahoo(patch, tmp_path_factory.mktemp("yfinance"))
        assert download(folder) == 0
    return folder / "out"


@pytest.fixture
def downloaded(first_download, tmp_path):
    """Begin with a copy of the folder that a plain ``run()`` writes."""
    shutil.copytree(first_download, tmp_path / "out")


def test_the_folder_holds_traded_prices_weights_and_sectors(run, service, tmp_path, capsys):
    assert run() == 0
    assert "survivorship bias" in capsys.readouterr().out
    market = read_market(tmp_path / "out")
    assert not market.prices.adjusted
    for symbol, yahoos in (("AAA", "AAA"), ("BRKB", "BRK-B")):
        bars = service.made[yahoos][0][: service.today]
        np.testing.assert_allclose(market.prices.bars[symbol][bars.columns], bars, rtol=1e-6)
    true = service.made["^X"][1][: service.today]
    np.testing.assert_allclose(market.index.pct_change()[1:], true, atol=1e-5)
    assert list(market.weights.index) == [pd.Timestamp("2021-02-26")]
    assert market.members.asof(market.index.index[0]).all()
    assert market.sectors.to_dict() == dict.fromkeys(["AAA", "BBB", "BRKB"], "Tech")
    assert messages(check_market(market), "survivors", "warning")
    assert yfinance.config.debug.hide_exceptions  # as it was


@pytest.mark.usefixtures("downloaded")
def test_the_folder_feeds_the_other_commands(tmp_path, monkeypatch):
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path / "zipline"))
    folder, orders = str(tmp_path / "out"), tmp_path / "orders.csv"
    assert main(["ingest", folder, "-b", "downloaded", "--no-register"]) == 0
    flags = ["--cash", "80000", "--k", "2", "--window", "250", "--out", str(orders)]
    assert main(["rebalance", folder, *flags]) == 0
    assert 79_000 < pd.read_csv(orders).value.sum() <= 80_000


def test_a_funds_own_file(service, tmp_path):
    assert main(["download", str(only("ishares")), "--index", "^x", "--out", str(tmp_path)]) == 0
    assert service.asked == ["^X", "AAA", "BBB"]


@pytest.mark.usefixtures("downloaded")
def test_only_stale_or_missing_files_are_fetched_again(run, service, tmp_path):
    (tmp_path / "out/prices/BBB.csv").unlink()
    run()
    assert service.asked == ["BBB"]
    service.today = pd.Timestamp("2021-03-02")
    run("AAA BBB")
    assert service.asked == ["^X", "AAA", "BBB", "BRK-B"]  # whoever holds BRKB needs its price
    assert read_market(tmp_path / "out").prices.bars["BRKB"].index[-1] == service.today


def test_failed_tickers_are_listed_until_they_work(run, service, tmp_path, capsys):
    assert run("AAA GONE") == 0
    assert "GONE, 50.00% of the fund" in capsys.readouterr().out
    assert read_tickers(tmp_path / "out/failed.txt") == ["GONE"]
    assert not service.waits
    service.made["GONE"] = random_bars(9)
    run("AAA GONE")
    assert not (tmp_path / "out/failed.txt").exists()


def test_it_waits_out_a_rate_limit(run, service):
    service.errors["AAA"] = [yfinance.exceptions.YFRateLimitError(), TimeoutError()]
    assert run() == 0
    assert (service.waits, "AAA" in service.asked) == ([2, 10], True)


def test_it_stops_when_yahoo_does_and_resumes(run, service, capsys):
    service.errors = {name: [ConnectionError("down")] * 9 for name in ("BBB", "C", "D")}
    assert run("AAA BBB C D E") == 1
    assert "resume" in capsys.readouterr().err
    service.errors = {}
    assert run("AAA BBB C D E") == 0
    assert service.asked == ["BBB"]


def test_odd_tickers_write_nothing_outside_and_no_formula(run, tmp_path):
    assert run("AAA ../../UP A/../../../UP @SUM(1) BRK/B") == 0
    written = {path.name for path in tmp_path.rglob("*.csv")} - {"2021-02-26.csv"}
    assert written == {
        f"{name}.csv" for name in ("AAA", "BRK.B", "index", "weights", "members", "sectors")
    }
    assert ",'@SUM" in (tmp_path / "out/weights.csv").read_text()
    assert list(read_market(tmp_path / "out").prices.bars) == ["AAA", "BRK.B"]


@pytest.mark.parametrize(
    ("file", "text", "flags", "error"),
    [
        ("index.csv", "mine", [], "not from a download"),
        (".download.json", '{"version": 99}', [], "newer"),
        (".download.json", "[", [], "damaged"),
        (".other", "", ["--index", "^NONE"], "^NONE could not be downloaded"),
        (".other", "", ["--index", "a/b"], "expected a Yahoo symbol"),
        (".other", "", ["--start", "2030-01-01"], "expected a day before"),
    ],
)
def test_refusals_leave_the_folder_alone(run, tmp_path, capsys, file, text, flags, error):
    path = write(tmp_path, f"out/{file}", text)
    assert run("AAA", *flags) == 1
    assert error in capsys.readouterr().err
    assert (list(path.parent.iterdir()), path.read_text()) == ([path], text + "\n")


def test_without_yfinance(run, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "yfinance", None)
    assert run() == 1
    assert "pip install yfinance" in capsys.readouterr().err


def rebalance(tmp_path, *flags):
    """Return the exit status of listing orders on the download, and the orders."""
    out = tmp_path / "orders.csv"
    flags = ["--k", "3", "--window", "250", "--out", str(out), *flags]
    status = main(["rebalance", str(tmp_path / "out"), *flags])
    return status, pd.read_csv(out) if out.exists() else None


def as_format_1(folder):
    path = folder / ".download.json"
    record = json.loads(path.read_text())
    files = {n: [f["asked"], f["start"], f["through"]] for n, f in record["files"].items()}
    path.write_text(json.dumps({"version": 1, "start": record["start"], "files": files}))


def scaled(bars, factor):
    return bars.assign(close=bars.close * factor, dividend=bars.dividend * factor)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda bars: bars.tail(5), "only 3 of the file's"),
        (lambda bars: bars.iloc[::2], "of the file's"),
        (lambda bars: bars.iloc[:-4], "before the file's"),
        (lambda bars: scaled(bars, 0.5), "closes differ"),
        (lambda bars: bars.assign(dividend=0.0), "dividends"),
        (lambda bars: pd.concat([bars.iloc[:-2], scaled(bars.tail(2), 0.01)]), "times the one"),
    ],
)
@pytest.mark.usefixtures("downloaded")
def test_a_worse_answer_never_replaces_a_file(run, service, tmp_path, capsys, spoil, reason):
    before = (tmp_path / "out/prices/AAA.csv").read_bytes()
    service.today, service.spoil = NEXT_DAY, {"AAA": spoil}
    assert run() == 0
    assert "1 failed" in capsys.readouterr().out
    assert (tmp_path / "out/prices/AAA.csv").read_bytes() == before
    assert reason in (tmp_path / "out/failed.txt").read_text()

    held = write(tmp_path, "held.csv", "symbol,shares | AAA,100 | BBB,100 | BRKB,100")
    status, orders = rebalance(tmp_path, "--positions", str(held))
    assert status == 0
    assert "AAA" not in set(orders.symbol)


@pytest.mark.usefixtures("downloaded")
def test_a_day_that_yahoo_drops_is_kept(run, service, tmp_path):
    service.today = NEXT_DAY
    service.spoil = {"AAA": lambda bars: bars.drop(bars.index[-9])}
    run()
    bars = read_market(tmp_path / "out").prices.bars["AAA"]
    np.testing.assert_allclose(bars.close, service.made["AAA"][0].close[:NEXT_DAY], rtol=1e-6)


@pytest.mark.parametrize(
    ("tickers", "day", "error"),
    [
        ("AAA", "2021-03-01", "lists 1 of 3"),
        ("AAA", "2021-02-26", "lists 1 of 3"),
        ("AAA X Y", "2021-03-01", "another fund"),
        ("AAA BBB BRKB", "2098-03-01", "a day to come"),
    ],
)
@pytest.mark.usefixtures("downloaded")
def test_doubtful_holdings_never_replace_the_weights(run, tmp_path, capsys, tickers, day, error):
    before = (tmp_path / "out/weights.csv").read_bytes()
    assert run(tickers, day=day) == 1
    assert error in capsys.readouterr().err
    assert (tmp_path / "out/weights.csv").read_bytes() == before


@pytest.fixture
def london(service):
    """Three stocks that Yahoo quotes in pence. Their true prices, in pounds, are returned."""
    pounds = {}
    for seed, symbol in enumerate(["VOD.L", "BP.L", "BT-A.L"], 4):
        bars, returns = random_bars(seed)
        pounds[symbol[:-2].replace("-", ".")] = bars.close[service.today] / 10
        service.made[symbol], service.currencies[symbol] = (scaled(bars, 10), returns), "GBp"
    return pd.Series(pounds)


def test_pence_become_pounds_and_the_basket_has_londons_tickers(run, london, tmp_path):
    assert run("VOD BP. BT.A", "--suffix", ".L") == 0
    _, orders = rebalance(tmp_path, "--cash", "80000")
    assert 79_000 < orders.shares @ london[orders.symbol].to_numpy() <= 80_000
    _, basket = rebalance(tmp_path, "--cash", "80000", "--format", "ibkr")
    assert (set(basket.Symbol), set(basket.Currency)) == ({"VOD", "BP.", "BT.A"}, {"GBP"})
    (tmp_path / "orders.csv").unlink()
    assert rebalance(tmp_path, "--cash", "80000", "--format", "ibkr", "--limit", "0.01")[0] == 1
    assert rebalance(tmp_path, "--cash", "80000", "--currency", "GBX")[1].equals(orders)


def test_files_already_in_pence_stop_the_orders_until_fetched_again(
    run, service, london, tmp_path, capsys
):
    currencies, service.currencies = service.currencies, {}
    run("VOD BP. BT.A", "--suffix", ".L")
    as_format_1(tmp_path / "out")
    assert rebalance(tmp_path, "--cash", "80000") == (1, None)
    assert "Run `sparsetrack download` again" in capsys.readouterr().err

    service.currencies = currencies
    assert run("VOD BP. BT.A") == 0  # the suffix is remembered
    assert sorted(service.asked) == ["BP.L", "BT-A.L", "VOD.L"]
    _, orders = rebalance(tmp_path, "--cash", "80000")
    np.testing.assert_allclose(orders.price, london[orders.symbol], rtol=1e-6)


def test_a_stock_in_another_currency_is_not_bought(run, service, tmp_path, capsys):
    service.currencies["BBB"] = "EUR"
    run()
    assert rebalance(tmp_path, "--cash", "80000") == (1, None)
    assert "priced in EUR" in capsys.readouterr().err
    _, orders = rebalance(tmp_path, "--cash", "80000", "--force")
    assert set(orders.symbol) == {"AAA", "BRKB"}


@pytest.mark.usefixtures("downloaded")
def test_the_spelling_that_worked_is_kept_and_reaches_the_basket(run, service, tmp_path):
    service.made["BRKB"], service.today = random_bars(8), NEXT_DAY  # another company
    run("AAA BBB BRK.B")
    assert service.asked == ["^X", "AAA", "BBB", "BRK-B"]
    assert list(read_market(tmp_path / "out").prices.bars) == ["AAA", "BBB", "BRKB"]
    _, basket = rebalance(tmp_path, "--cash", "80000", "--format", "ibkr")
    assert set(basket.Symbol) == {"AAA", "BBB", "BRK B"}


@pytest.mark.parametrize("ratio", [10, 0.1])
def test_a_split_in_the_open_session_reaches_the_orders(run, service, tmp_path, capsys, ratio):
    bars = service.made["AAA"][0]
    close = bars.close[service.today]
    bars.loc[NEXT_DAY, ["close", "split"]] = close / ratio, ratio
    run()
    _, orders = rebalance(tmp_path, "--cash", "80000")
    assert orders.set_index("symbol").price["AAA"] == pytest.approx(close / ratio, rel=1e-5)
    held = write(tmp_path, "held.csv", "symbol,shares | AAA,1000 | BBB,100")
    (tmp_path / "orders.csv").unlink()
    assert rebalance(tmp_path, "--positions", str(held)) == (1, None)
    assert "split on 2021-03-02" in capsys.readouterr().err


@pytest.mark.parametrize(
    "body",
    [
        {"chart": {"result": None, "error": SERVER_ERROR}},
        {"finance": {"result": None, "error": SERVER_ERROR}},
        {"status_code": 503},
        "<html>502 Bad Gateway</html>",
    ],
)
@pytest.mark.parametrize("on", ["the time zone", "the prices"])
def test_a_servers_error_is_tried_again_after_one_short_wait(run, service, monkeypatch, body, on):
    monkeypatch.setattr(yfinance.base, "_tz_info_fetch_ctr", 2)  # it has a fallback, twice
    if on == "the prices":
        run()
        service.today = NEXT_DAY
    service.bodies["AAA"] = [body]
    assert run() == 0
    assert (service.waits, "AAA" in service.asked) == ([2], True)


def test_names_that_windows_reserves_are_avoided_and_moved(run, service, tmp_path):
    service.made |= {"CON": random_bars(5), "AUX.DE": random_bars(6)}
    run("CON AUX.DE")
    prices, names = tmp_path / "out/prices", ["daily_AUX.DE.csv", "daily_CON.csv"]
    assert sorted(path.name for path in prices.iterdir()) == names
    assert list(read_market(tmp_path / "out").prices.bars) == ["AUX.DE", "CON"]

    as_format_1(tmp_path / "out")
    record = tmp_path / "out/.download.json"
    record.write_text(record.read_text().replace("daily_CON", "CON"))
    (prices / "daily_CON.csv").rename(prices / "CON.csv")
    run("CON AUX.DE")
    assert (sorted(path.name for path in prices.iterdir()), service.asked) == (names, [])


def test_a_folder_needs_no_index_and_keeps_one_that_it_has(run, service, tmp_path, capsys):
    assert run(index=()) == 0
    assert "the fund's weights are the index" in capsys.readouterr().out
    service.today = NEXT_DAY
    assert run(index=()) == 0
    assert service.asked == ["AAA", "BBB", "BRK-B"]
    assert 79_000 < rebalance(tmp_path, "--cash", "80000")[1].value.sum() <= 80_000

    run()
    service.today = pd.Timestamp("2021-03-03")
    run(index=())
    assert read_market(tmp_path / "out").index.index[-1] == service.today


@pytest.mark.usefixtures("downloaded")
def test_the_holdings_file_is_never_overwritten(service, tmp_path, capsys):
    weights = tmp_path / "out/weights.csv"
    before = weights.read_bytes()
    assert main(["download", str(weights), "--out", str(tmp_path / "out")]) == 1
    assert "would overwrite" in capsys.readouterr().err
    assert weights.read_bytes() == before
