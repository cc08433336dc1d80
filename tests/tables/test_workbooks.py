"""Workbooks in the format of Excel 97 to 2003."""

import pandas as pd
import pytest

from tests.samples import LAYOUTS, only
from zipline_sparsetrack import read_prices
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.folder import read_market

LEVELS = [5000, 5050, 4999.5, 5049.5, 5100]


@pytest.mark.parametrize("layout", ["sp_xls", "msci_xls"])
def test_an_index_providers_old_workbook(layout):
    index = read_market(LAYOUTS / "tiingo", index=only(layout)).index
    assert index.to_dict() == dict(
        zip(pd.bdate_range("2024-03-11", periods=5), LEVELS, strict=True)
    )


def test_a_damaged_old_workbook(tmp_path, capfd):
    (tmp_path / "A.xls").write_bytes(only("sp_xls").read_bytes()[:700])
    with pytest.raises(DataError, match=r"A\.xls: cannot be read as an old Excel file"):
        read_prices(tmp_path / "A.xls")
    assert capfd.readouterr().err == ""
