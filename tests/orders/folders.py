"""Sharing what is read from a market folder, for tests that are not about reading it."""

from pathlib import Path

import pytest

from zipline_sparsetrack.market import read_market
from zipline_sparsetrack.orders import market_view


@pytest.fixture(scope="module", autouse=True)
def shared_markets():
    """Read a folder again only if its files or the options differ. It acts where it is imported."""
    markets = {}

    def read_once(folder, **options):
        files = (path for path in sorted(Path(folder).absolute().rglob("*")) if path.is_file())
        key = folder, repr(options), *((path, hash(path.read_bytes())) for path in files)
        if key not in markets:
            markets[key] = read_market(folder, **options)
        return markets[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(market_view, "read_market", read_once)
        yield
