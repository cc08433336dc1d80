"""``Portfolio.constraints``: each constraint's value for a portfolio, beside the index's."""

import numpy as np
import pandas as pd

from zipline_sparsetrack.optimize.constraints.bounds import COLUMNS
from zipline_sparsetrack.optimize.tracking_model import Model

# Whole shares, and the count of stocks in the prediction, keep the error a little under its cap.
_NEAR_CAP = 0.99


def constraint_table(
    model: Model,
    values: pd.Series,
    error: float | None = None,
    share_values: pd.Series | None = None,
) -> pd.DataFrame:
    """Return the table for holdings of these ``values``, which may be in any unit.

    ``error`` is their predicted tracking error. With ``share_values``, the value of one share or
    lot of each, a constraint binds if it is within one share of its bound.
    """
    values = values[values > 0]
    weights = values / values.sum()
    unit_weights = (
        0 * weights if share_values is None else share_values[values.index] / values.sum()
    )
    tables = [each.table(weights, unit_weights) for each in model.mandate.constraints]
    rows = [row for table in tables for row in table.itertuples(index=False, name=None)]
    if (alpha := model.alpha) is not None:
        own, index = (alpha.average(each)[0] for each in (weights, model.index_weights))
        rows.append(("alpha", "", own, index, np.nan, np.nan, False, False))
    if (cap := model.settings.max_tracking_error) is not None and error is not None:
        rows.append(
            ("max_tracking_error", "", error, 0, np.nan, cap, error >= _NEAR_CAP * cap, True)
        )
    types = dict.fromkeys(COLUMNS[2:6], float) | dict.fromkeys(COLUMNS[6:], bool)
    return pd.DataFrame(rows, columns=COLUMNS).astype(types)
