"""Every vendor's layout gives the facts that its files were made from."""

import gzip
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.samples import BBB, LAYOUTS, PRICE_ONLY, TOTAL, WEEK, messages, only
from zipline_sparsetrack import read_prices, read_weights
from zipline_sparsetrack.market import check_market, read_market
from zipline_sparsetrack.market.model import BAR_COLUMNS

TRADED = [
    *("alpha_vantage", "crsp_ciz", "crsp_legacy", "quandl_wiki", "tiingo"),
    *("yfinance_history_unadjusted", "zipline_csvdir"),
]
ADJUSTED = [
    *("stooq_bulk", "stooq_web", "yahoo_classic", "yahoo_old"),
    *("yfinance_download", "yfinance_history_adjusted"),
]
NO_DIVIDENDS = ["investing_com", "nasdaq_com"]


def assert_week(prices, aaa=TOTAL):
    returns = prices.returns()
    assert list(returns) == ["AAA", "BBB"]
    assert list(returns.index) == list(WEEK[1:])
    np.testing.assert_allclose(returns.to_numpy().T, [aaa, BBB], atol=1e-5)


@pytest.mark.parametrize("layout", TRADED + ADJUSTED + NO_DIVIDENDS)
def test_returns(layout):
    prices = read_prices(LAYOUTS / layout)
    assert_week(prices, PRICE_ONLY if layout in NO_DIVIDENDS else TOTAL)
    assert tuple(prices.bars["AAA"]) == BAR_COLUMNS
    assert ("AAA" in prices.adjusted) == (layout not in TRADED)
    warned = [finding.kind for finding in prices.findings if finding.level == "warning"]
    assert warned == ["no-dividends"] * (layout in NO_DIVIDENDS)


@pytest.mark.parametrize("layout", TRADED)
def test_traded_prices_and_events_are_recovered(layout):
    bars = read_prices(LAYOUTS / layout).bars["AAA"]
    assert list(bars.close) == list(bars.high) == [1200, 1212, 1200, 612, 618]
    assert list(bars.dividend) == [0, 0, 12, 0, 0]
    assert list(bars.split) == [1, 1, 1, 2, 1]
    assert list(bars.volume) == [1e6] * 5


def test_volume_with_a_suffix():
    assert list(read_prices(LAYOUTS / "investing_com").bars["BBB"].volume) == [2e6] * 5


def test_fred_skips_its_holiday_and_is_a_price_index(tmp_path):
    prices = read_prices(LAYOUTS / "fred" / "SP500_holiday.csv")
    np.testing.assert_allclose(prices.returns()["SP500"], [0.01, -0.01])
    shutil.copytree(LAYOUTS / "tiingo", tmp_path / "prices")
    shutil.copy(LAYOUTS / "fred" / "SP500.csv", tmp_path / "index.csv")
    market = read_market(tmp_path)
    assert list(market.index) == [5000, 5050, 4999.5, 5049.5, 5100]
    assert "index.csv" in messages(check_market(market), "no-dividends", "warning")


@pytest.mark.parametrize("layout", ["ishares", "invesco"])
def test_holdings(layout):
    weights = read_weights(LAYOUTS / layout)
    assert list(weights.index) == [WEEK[-1]]
    assert weights.iloc[0].to_dict() == pytest.approx({"AAA": 60 / 99.5, "BBB": 39.5 / 99.5}, 1e-4)


@pytest.mark.parametrize("layout", ["membership_intervals", "membership_snapshots"])
def test_membership(layout):
    with pytest.warns(UserWarning, match="equal weight"):
        week = read_weights(only(layout)).reindex(WEEK, method="ffill")
    assert week.to_dict("list") == {"AAA": [0.5] * 5, "BBB": [0.5] * 5}


def download():
    return pd.read_csv(only("yfinance_download"), header=[0, 1], index_col=0, parse_dates=True)


def long_table():
    return pd.read_csv(only("quandl_wiki"), parse_dates=["date"])


SHAPES = {
    "long": long_table,
    "long, indexed": lambda: long_table().set_index(["date", "ticker"]),
    "long, by name": lambda: long_table().rename(columns={"ticker": "Name"}),
    "long, shuffled": lambda: long_table().sample(frac=1, random_state=0),
    "wide": lambda: download()["Close"],
    "wide, sideways": lambda: download()["Close"].T.rename(columns=lambda day: f"{day:%F}"),
    "wide, nameless dates": lambda: download()["Close"].rename_axis(None),
    "wide, in Tokyo": lambda: download()["Close"].tz_localize("Asia/Tokyo"),
    "by field": download,
    "by field, reset": lambda: download().reset_index(),
    "by field, nameless levels": lambda: download().rename_axis(columns=[None, None]),
    "by ticker": lambda: download().swaplevel(axis=1).sort_index(axis=1),
    "flattened": lambda: download().set_axis(download().columns.map("_".join), axis=1),
    "as in R": lambda: download().set_axis([f"{t}.{f}" for f, t in download().columns], axis=1),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", ["csv", "csv.gz", "parquet", "xlsx"])
def test_tables_as_pandas_writes_them(tmp_path, shape, kind):
    table, path = SHAPES[shape](), tmp_path / f"prices.{kind}"
    if kind == "xlsx":
        table = table.tz_localize(None) if "Tokyo" in shape else table
        table.to_excel(path, merge_cells="indexed" not in shape)
    else:
        (table.to_parquet if kind == "parquet" else table.to_csv)(path)
    assert_week(read_prices(path))


@pytest.mark.parametrize("reset", [False, True])
@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_download_of_one_ticker(tmp_path, kind, reset):
    table, path = download().loc[:, (slice(None), "AAA")], tmp_path / f"data.{kind}"
    getattr(table.reset_index() if reset else table, f"to_{kind}")(path, index=not reset)
    np.testing.assert_allclose(read_prices(path).returns()["AAA"], TOTAL, atol=1e-5)


def test_partitioned_parquet(tmp_path):
    long_table().to_parquet(tmp_path, partition_cols=["ticker"])
    assert_week(read_prices(tmp_path))


def test_a_worksheet_for_each_ticker(tmp_path):
    with pd.ExcelWriter(tmp_path / "prices.xlsx") as book:
        pd.DataFrame({"About": ["Made up"]}).to_excel(book, sheet_name="Notes", index=False)
        for path in sorted((LAYOUTS / "tiingo").iterdir()):
            pd.read_csv(path).to_excel(book, sheet_name=path.stem, index=False)
    assert_week(read_prices(tmp_path / "prices.xlsx"))


def test_archives_and_stray_files_in_a_folder(tmp_path):
    (tmp_path / "AAA.CSV.gz").write_bytes(gzip.compress((LAYOUTS / "tiingo/AAA.csv").read_bytes()))
    with zipfile.ZipFile(tmp_path / "BBB.zip", "w") as archive:
        archive.write(LAYOUTS / "tiingo/BBB.csv", "BBB.csv")
    for stray in (".DS_Store", "._AAA.csv", "~$AAA.xlsx", "README.txt", "chart.png"):
        (tmp_path / stray).write_bytes(b"\0\1")
    assert_week(read_prices(tmp_path))


@pytest.mark.parametrize(
    ("name", "date", "first"),
    [
        ("IVV_holdings_2023-04-06.csv", "2023-04-06", ("AAPL", 0.0712)),
        ("holdings-daily-us-en-spy.xlsx", "2024-05-10", ("MSFT", 0.0702)),
    ],
)
def test_real_holdings_files(real_data, name, date, first):
    weights = read_weights(real_data / "fund-files" / name).loc[date]
    assert len(weights) == 503
    assert weights[first[0]] == pytest.approx(first[1], rel=0.005)
    assert {"DG", "DLTR"} <= set(weights.index)  # the two with "dollar" in their names
    assert not {"USD", "XTSLA", "ESM3", "-"} & set(weights.index)
