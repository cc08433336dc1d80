import pytest

from tests.samples import write
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.market.parts import PARTS, refuse_overwrite


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = "market/index.csv market/prices/A.csv market/orders.csv flat/A.csv far/B.csv held.csv"
    for name in (*names.split(), "lists/2020.csv"):
        write(tmp_path, name, "x")
    (tmp_path / "market/prices/B.csv").symlink_to(tmp_path / "far/B.csv")
    (tmp_path / "market/weights").symlink_to(tmp_path / "lists")
    (tmp_path / "alias").symlink_to(tmp_path / "market")
    (tmp_path / "link.csv").symlink_to(tmp_path / "held.csv")
    return ["market", tmp_path / "flat", "held.csv", "AAPL", None]


@pytest.mark.parametrize(
    "name",
    ["held.csv", "link.csv", "market/index.csv", "alias/prices/A.csv", "far/B.csv", "flat/A.csv"],
)
def test_an_input_is_never_overwritten(inputs, tmp_path, name):
    with pytest.raises(SettingError, match="would overwrite"):
        refuse_overwrite([tmp_path / "market/.." / name], inputs)


@pytest.mark.parametrize(
    "name",
    [
        *(f"market/{part}.xls" for part in PARTS),
        "alias/Index.txt",
        "market/prices/orders.csv",
        "market/sectors/new/orders.csv",
        "market/.download.json",
        "lists/orders.csv",
        "flat/deeper/orders.csv",
    ],
)
def test_no_output_becomes_part_of_an_input(inputs, tmp_path, name):
    with pytest.raises(SettingError, match="read as part of"):
        refuse_overwrite([tmp_path / name], inputs)


def test_other_places_are_allowed(inputs, tmp_path):
    names = ["market/orders.csv", "market/out/index.csv", "far/C.csv", "flat/a.png", "index.csv"]
    assert refuse_overwrite([tmp_path / name for name in names], inputs) is None


def test_a_report_never_overwrites_its_result(tmp_path, capsys):
    result = write(tmp_path, "metrics.json", "mine")
    assert main(["report", str(result), "--out", str(tmp_path)]) == 1
    assert "would overwrite" in capsys.readouterr().err
    assert result.read_text() == "mine\n"
