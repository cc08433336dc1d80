"""The one place that touches Zipline's private attributes, to make a backtest faster.

Zipline decompresses a block of the bundle for every single price that it reads, which is half of
a run's time. Holding the two columns in memory gives the same numbers.
"""

from typing import Any

from zipline.assets import Equity


def preload_prices(data_portal: Any) -> bool:
    """Keep closes and volumes in memory. Return False, changing nothing, if Zipline has changed."""
    try:
        reader = data_portal._pricing_readers["daily"]._readers[Equity]
        columns = {name: reader._table[name][:] for name in ("close", "volume")}
        reader._spot_cols.update(columns)
    except (AttributeError, KeyError, TypeError):
        return False
    return True
