"""Files that are checked as one table must give what they give one at a time."""

import random

import pandas as pd
import pytest

from zipline_sparsetrack import read_prices
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.prices import histories
from zipline_sparsetrack.market.prices.by_security import read_together
from zipline_sparsetrack.tables import stacking
from zipline_sparsetrack.tables.options import ReadOptions

HEADERS = (
    "date,close,volume,dividend,split",
    "Date,Close,Adj Close,Dividends,Stock Splits",
    "date,prc,vol,divamt,ret",
    "date,close,permno,dividend,split",
    "date,AAA,BBB,CCC,DDD",
    "date,close,close,change,split",
    "time,open,close,volume,date",
)
CELLS = ("", "0", "-1", "2", "2:1", "1.234", '"1,234"', "nan", "inf", "1e30", "n/a", " 7 ", "5%")
DATES = ("", "2024-01-06", "2024-01-02", "2024-02-30", "1850-01-01", "01/02/2024", "Total")


def damaged_file(draw, header):
    days = pd.bdate_range(f"2024-0{draw.randint(1, 9)}-02", periods=draw.randint(1, 8))
    rows = [[f"{day:%F}", f"{draw.uniform(9, 11):.2f}", "10", "0", "1"] for day in days]
    row = draw.choice(rows)
    match draw.randrange(24):
        case 0 | 1 | 2:
            row[draw.randint(1, 4)] = draw.choice(CELLS)
        case 3:
            row[0] = draw.choice(DATES)
        case 4:
            rows.append(draw.choice([[], [""] * 5, row[:2], [*row, "1"], header.split(",")]))
        case 5:
            rows.reverse()
    end = draw.choice(["\n", "\r\n"])
    text = end.join([header, *map(",".join, rows)]) + draw.choice([end, ""])
    return text.encode(draw.choice(["utf-8", "utf-8-sig"]))


def outcome(folder, options):
    try:
        prices = read_prices(folder, **options)
    except DataError as error:
        return str(error)
    return {s: bars.to_csv() for s, bars in prices.bars.items()}, prices.adjusted, prices.findings


@pytest.mark.slow
def test_prices_findings_and_errors_are_those_of_each_file_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(stacking, "_MAX_ROWS", 10)
    stacked = refused = 0
    for seed in range(100):
        draw, folder = random.Random(seed), tmp_path / str(seed)
        folder.mkdir()
        header = draw.choices(HEADERS, weights=(12, 4, 1, 1, 1, 1, 1))[0]
        for name in ("AAA", "AAA_2024", "BBB", "brk-b_us_d", "CCC")[draw.randrange(2) :]:
            own = draw.choice(HEADERS) if name == "BBB" and seed % 3 == 0 else header
            (folder / f"{name}.csv").write_bytes(damaged_file(draw, own))
        options = draw.choice([{}, {}, {"decimal": ","}, {"close": "adjusted"}])
        together = outcome(folder, options)
        with monkeypatch.context() as patch:
            patch.setattr(histories, "read_together", lambda *_: {})
            assert together == outcome(folder, options), seed
        stacked += len(read_together(sorted(folder.iterdir()), ReadOptions(**options)))
        refused += isinstance(together, str)
    assert stacked > 100
    assert 10 < refused < 60


def test_each_file_gets_its_own_rows_and_a_wrong_one_is_named(tmp_path):
    for name, close in (("AAA", 10), ("BBB", 20)):
        text = f"date,close\n2024-01-02,{close}\n2024-01-03,{close + 1}\n"
        (tmp_path / f"{name}.csv").write_text(text)
    raws = read_together(sorted(tmp_path.iterdir()), ReadOptions()).values()
    assert {raw.key: list(raw.fields["close"]) for raw in raws} == {
        "AAA": [10, 11],
        "BBB": [20, 21],
    }
    (tmp_path / "CCC.csv").write_text("date,close\n2024-01-02,30\n2024-01-03,-31\n")
    with pytest.raises(DataError, match=r'CCC\.csv, row 3: expected a price above 0.*"-31"'):
        read_prices(tmp_path)
