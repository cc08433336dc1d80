import pytest

from tests.orders.accounts import market_today, settled


@pytest.fixture
def account():
    return settled()


@pytest.fixture
def big(account):
    """The holding that weighs most in the index."""
    return market_today().weights.iloc[-1][account.shares.index].idxmax()
