from tests.orders.folders import shared_markets  # noqa: F401
