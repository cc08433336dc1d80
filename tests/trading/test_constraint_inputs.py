"""Constraints, alpha and attributes, in every form, become the values that were known on a day."""

import numpy as np
import pandas as pd
import pytest

from zipline_sparsetrack import ExposureLimit, GroupLimit, PositionLimit
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.market.model import TickerPeriod
from zipline_sparsetrack.market.securities import Securities
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.trading.constraint_file import parse_constraints, read_constraints
from zipline_sparsetrack.trading.constraint_inputs import load_constraint_inputs, values_for_track
from zipline_sparsetrack.trading.stock_values import Stocks

T = pd.Timestamp
SYMBOLS = pd.Index(["AAA", "BRK.B", "CCC"])
DAY = T("2024-03-28")
LONG = pd.DataFrame(
    [
        ("2024-03-29", "AAA", 9.0, "JP"),
        ("2023-12-29", "AAA", 7.0, "CN"),
        ("2023-12-29", "BRK-B", 2.0, "US"),
        ("2024-03-28", "AAA", 1.0, "US"),
        ("2024-01-31", "CCC", 3.0, "GB"),
    ],
    columns=["date", "symbol", "carbon", "country"],
)
WIDE = pd.DataFrame(
    [[7, 7, 7], [1, 2, 3], [9, 9, 9]],
    pd.to_datetime(["2023-12-29", "2024-03-28", "2024-03-29"]),
    ["AAA", "BRKB", "CCC"],
)
EXPECTED = {"AAA": 1.0, "BRK.B": 2.0, "CCC": 3.0}


def on_day(constraints=None, alpha=None, attributes=None, day=DAY, sectors=None):
    values, findings = values_for_track(
        constraints, {"alpha": alpha}, attributes, day=day, symbols=SYMBOLS, sectors=sectors
    )
    return values.constraints, values.alpha, findings


@pytest.mark.parametrize(
    ("alpha", "attributes"),
    [
        (np.array([1, 2, 3]), None),
        ({"aaa": 1, "BRK/B": 2, "CCC": 3}, None),
        (pd.Series(["3", 2, 1.0], ["CCC", "BRK B", "AAA"]), None),
        (WIDE, None),
        (WIDE.tz_localize("UTC").iloc[::-1], None),
        (WIDE.rename_axis("date").reset_index(), None),
        (WIDE.stack(), None),
        (LONG.drop(columns="country"), None),
        ("carbon", LONG),
        ("Carbon", LONG.set_index("date")),
        ("carbon", LONG.set_index("symbol").rename_axis(None)),
        ("carbon", LONG.set_index(["symbol", "date"])),
        ("carbon", pd.DataFrame({"carbon": EXPECTED})),
    ],
)
def test_every_form_gives_the_values_of_the_day_and_none_from_later(alpha, attributes):
    (limit,), values, findings = on_day(ExposureLimit(alpha, max=1, name="x"), alpha, attributes)
    assert values.to_dict() == limit.values.to_dict() == EXPECTED
    assert (limit.name, limit.max, values.dtype, findings) == ("x", 1, float, ())


def test_a_blank_in_the_latest_row_is_missing_and_not_the_value_before():
    wide = WIDE.astype(float)
    wide.loc[DAY, "AAA"] = np.nan
    for table in (wide, wide.stack(future_stack=True)):
        assert on_day(alpha=table)[1].dropna().to_dict() == {"BRK.B": 2, "CCC": 3}


def test_groups_are_those_seen_so_far():
    (limit,), _, _ = on_day([GroupLimit("country", max=0.5)], attributes=LONG)
    assert limit.labels.to_dict() == {"AAA": "US", "BRK.B": "US", "CCC": "GB"}
    assert (limit.name, list(limit.labels.cat.categories)) == ("country", ["CN", "GB", "US"])


def test_codes_are_labels_whatever_their_type():
    (limit,), _, _ = on_day(GroupLimit([10.0, np.nan, 20.0], max={10: 0.5}))
    assert limit.labels.dropna().to_dict() == {"AAA": "10", "CCC": "20"}
    declared = pd.Categorical(["a", "a", "b"], ["a", "b", "c"])
    assert list(on_day(GroupLimit(declared, max=1))[0][0].labels.cat.categories) == ["a", "b", "c"]


def test_sector_means_the_known_sectors_unless_the_attributes_have_that_column():
    sectors, limit = pd.Series("Energy", SYMBOLS), GroupLimit("sector", max=0.5)
    (known,), _, findings = on_day(limit, attributes=LONG, sectors=sectors)
    assert set(known.labels) == {"Energy"}
    assert [(f.level, f.kind) for f in findings] == [("warning", "attributes")]
    own = LONG.rename(columns={"country": "Sector"})
    assert set(on_day(limit, attributes=own, sectors=sectors)[0][0].labels) == {"US", "GB"}


def test_tickers_mean_the_stock_that_had_them_on_their_date():
    first, change, last = T("2020-01-02"), T("2022-06-09"), T("2024-12-31")
    lives = {"META": (first, last), "DELL.2021": (first, T("2021-06-30")), "DELL": (change, last)}
    periods = [
        TickerPeriod("FB", "META", first, change),
        TickerPeriod("META", "META", change, last),
    ]
    rows = {("2021-01-04", "FB"): 1, ("2021-01-04", "DELL"): 2, ("2023-01-03", "DELL"): 3}
    inputs = load_constraint_inputs(
        PositionLimit(max={"FB": 0.1, "dell": 0.2}),
        {"alpha": pd.Series(rows | {("2024-01-02", "META"): 4})},
        None,
        Stocks(Securities(lives, periods)),
        ReadOptions(),
        has_sectors=False,
    )
    values = inputs.on(T("2021-03-01"), None)
    (limit,), alpha = values.constraints, values.alpha
    assert limit.max == {"META": 0.1, "DELL.2021": 0.2}
    assert alpha.to_dict() == {"META": 1, "DELL.2021": 2}
    assert inputs.on(last, None).alpha.to_dict() == {"META": 4, "DELL.2021": 2, "DELL": 3}


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({"alpha": WIDE, "day": None}, DataError, "alpha: the values have several dates"),
        ({"alpha": WIDE, "day": T("2023-01-03")}, DataError, "before 2023-01-03.*2023-12-29"),
        ({"alpha": [1, 2]}, DataError, r"each of 3 stocks, got shape \(2,\)"),
        ({"alpha": 0.5}, SettingError, "expected a Series by symbol.*got a float"),
        ({"alpha": {"X": 1}}, DataError, "such as AAA, got X"),
        ({"alpha": {"AAA": "high"}}, DataError, "number for AAA, got high"),
        ({"alpha": WIDE.replace(9, np.inf)}, DataError, "for AAA on 2024-03-29, got inf"),
        ({"alpha": {"BRKB": 1, "BRK-B": 2}}, DataError, "BRK.B appears twice"),
        ({"alpha": LONG}, SettingError, "one column of values, got 2"),
        ({"alpha": "carbon"}, SettingError, "column of attributes, but there are none"),
        ({"alpha": "carbn", "attributes": LONG}, SettingError, "Did you mean carbon"),
        ({"alpha": "x", "attributes": "none.csv"}, DataError, "none.csv.*Check the path"),
        ({"attributes": [1]}, SettingError, "expected a DataFrame or a file"),
        ({"constraints": {"max": 1}}, SettingError, "expected a list of ExposureLimit"),
        ({"constraints": "none.toml"}, SettingError, "none.toml.*Check the path"),
        ({"constraints": GroupLimit("sector", max=1)}, SettingError, "sectors are not known"),
        ({"constraints": PositionLimit(max={"AAAA": 1})}, SettingError, "Did you mean AAA"),
        ({"constraints": PositionLimit(max={"AAA": 1, "aaa": 1})}, SettingError, "AAA twice"),
    ],
)
def test_bad_input_is_refused(arguments, error, text):
    with pytest.raises(error, match=text):
        on_day(**arguments)


def test_one_date_serves_returns_that_have_none():
    assert on_day(alpha=WIDE.loc[[DAY]], day=None)[1].to_dict() == EXPECTED


def test_a_file_of_constraints(tmp_path):
    path = tmp_path / "limits.toml"
    path.write_text(
        '[[exposure]]\nvalues = "carbon"\nmax = 0.5\nrelative = "ratio"\nmissing = "exclude"\n'
        '[[group]]\nlabels = "country"\nmax = {US = 0.7}\nname = "Countries"\n'
        "[position]\nmax = {BRK.B = 0.02, ccc = 0.1}\n",
        encoding="utf-16",
    )
    (carbon, country, position), _, _ = on_day(path, attributes=LONG)
    assert carbon.values.to_dict() == EXPECTED
    assert (carbon.name, carbon.relative, carbon.missing) == ("carbon", "ratio", "exclude")
    assert (country.name, country.max) == ("Countries", {"US": 0.7})
    assert position.max == {"BRK.B": 0.02, "CCC": 0.1}


def test_other_keys_of_a_loaded_document_are_left_to_the_caller():
    (limit,) = parse_constraints({"k": 40, "position": [{"max": 0.05}]}, "account.toml")
    assert limit.max == 0.05


@pytest.mark.parametrize(
    ("content", "text"),
    [
        ("", "expected a table headed"),
        ("[[exposures]]\nmax = 1", "unknown table or key exposures. Did you mean exposure"),
        ("[[position]]\nmax = 1\n[[position]]\nmaxx = 1", r"position\]\] 2: .*Did you mean max"),
        ("[[group]]\nmax = 0.1", 'as in labels = "sector", got none'),
        ("[[position]]\nmax = 5", r"position\]\] 1: .*5% is 0.05"),
        ("[[position]]\nmax = 5%", "expected constraints in TOML.*line 2"),
        ("position = 0.05", "as a heading"),
    ],
)
def test_a_bad_file_of_constraints_is_refused(tmp_path, content, text):
    (tmp_path / "limits.toml").write_text(content)
    with pytest.raises(SettingError, match=f"limits.toml.*{text}"):
        read_constraints(tmp_path / "limits.toml")
