import pytest

from tests.orders.accounts import invested, market_today


@pytest.fixture
def account():
    return invested()


@pytest.fixture
def big(account):
    """The holding that weighs most in the index."""
    return market_today().weights.iloc[-1][account.shares.index].idxmax()


@pytest.fixture(scope="module", autouse=True)
def _always_short_search(short_search):
    """These tests share cached results, so every one of them must use the same search."""
