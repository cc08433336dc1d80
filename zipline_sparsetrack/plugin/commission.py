"""The paper's commission."""

from zipline.finance.commission import PerTrade

from zipline_sparsetrack.settings import Settings


class FlatCommission(PerTrade):
    """The same fee for every order, charged once however many fills it takes.

    An order that never fills costs nothing.

    Args:
        cost: The fee for one order.

    Raises:
        SettingError: The fee is negative or not a number.

    Examples:
        >>> from zipline_sparsetrack import FlatCommission
        >>> commission = FlatCommission(2.5)  # in initialize: set_commission(commission)
        >>> commission.cost
        2.5
    """

    def __init__(self, cost: float = Settings.fee) -> None:
        super().__init__(cost=Settings(fee=cost).fee)
