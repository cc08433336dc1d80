"""The paper's commission."""

from typing import Any

from zipline.finance.commission import PerTrade

from zipline_sparsetrack.settings import Settings


class FlatCommission(PerTrade):
    """The same fee for every order, charged once however many fills it takes.

    An order that never fills costs nothing.
    """

    def __init__(self, cost: Any = Settings.fee) -> None:
        super().__init__(cost=Settings(fee=cost).fee)
