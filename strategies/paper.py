"""The protocol of Zheng, Chen, Hospedales and Yang (AAAI 2020).

At each quarter's end the stochastic selector picks a fresh portfolio from three years of daily log
returns, and a QP sets its weights. The paper's only cost is $5 an order, so there is no slippage.
For its other runs, give -x sparsetrack.k and -x sparsetrack.method.
"""

from zipline import TradingAlgorithm
from zipline.api import set_slippage
from zipline.finance.slippage import NoSlippage

from zipline_sparsetrack import SparseTracker


def initialize(context: TradingAlgorithm) -> None:
    set_slippage(us_equities=NoSlippage())
    SparseTracker(
        k=40, method="stochastic", risk="sample", window=750, schedule="quarterly", fee=5.0
    ).attach(context)
