"""Deciding for an account that is already invested, on a day when the cap may be out of reach."""

from dataclasses import replace

from zipline_sparsetrack.errors import TrackingErrorCapError
from zipline_sparsetrack.optimize.candidates import lacking_values
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import Decision, decide
from zipline_sparsetrack.trading.snapshot import Snapshot


def decide_or_lowest_error(
    snapshot: Snapshot, account: Account, settings: Settings
) -> tuple[Decision, bool]:
    """Return the decision, and whether it meets ``max_tracking_error``.

    If nothing meets the cap, the decision is for the lowest tracking error, without the alpha.
    Keeping the old holdings would be further from the cap still.
    """
    try:
        return decide(snapshot, account, settings), True
    except TrackingErrorCapError:
        universe = snapshot.universe
    # A stock that was left out for lack of an alpha stays out when the alpha is dropped.
    investable = universe.returns.columns[universe.investable.to_numpy()]
    left_out = lacking_values(universe, settings, investable) | snapshot.left_out
    snapshot = replace(snapshot, universe=replace(universe, alpha=None), left_out=left_out)
    uncapped = replace(settings, max_tracking_error=None, missing_alpha=None)
    return decide(snapshot, account, uncapped), False
