import pytest


@pytest.fixture(scope="module", autouse=True)
def _always_short_search(short_search):
    """These tests share cached results, so every one of them must use the same search."""
