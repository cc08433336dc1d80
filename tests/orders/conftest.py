import pytest

from tests.orders.accounts import invested, market_today
from tests.orders.folders import shared_markets  # noqa: F401


@pytest.fixture
def account():
    return invested()


@pytest.fixture
def big(account):
    """The holding that weighs most in the index."""
    return market_today().weights.iloc[-1][account.shares.index].idxmax()
