"""Where the companies' names in an order list come from."""

import shutil
from pathlib import Path

import pytest

from tests.samples import write
from zipline_sparsetrack import rebalance
from zipline_sparsetrack.cli.order_screen import print_orders

EXAMPLE = Path(__file__).parents[2] / "bundles" / "example"


@pytest.mark.slow
def test_the_sectors_name_comes_before_the_members_and_the_brokers(tmp_path, capsys):
    folder = Path(shutil.copytree(EXAMPLE, tmp_path / "market"))
    write(folder, "sectors.csv", "symbol,name,sector | CON000,By Sector,Energy")
    members = "CON000,By Member | FIN003,Fin\x1b[2J  Corp | HEA001,One | HEA001,Other | TEC018,"
    write(folder, "members.csv", f"symbol,name | {members}")
    rows = "CON000,By Broker,10 | hea001,Broker's Own,10 | TEC018,,10"
    held = write(tmp_path, "held.csv", f"symbol,description,shares | {rows}")
    result = rebalance(folder, held, 90_000, k=4, window=250, method="largest", force=True)
    assert result.names == {
        "CON000": "By Sector",
        "FIN003": "Fin\x1b[2J Corp",
        "HEA001": "Broker's Own",
    }
    print_orders(result, Path("orders.csv"), None, limited=False)
    assert "Fin [2J Corp" in capsys.readouterr().out
