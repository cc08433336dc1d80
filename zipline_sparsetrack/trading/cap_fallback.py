"""Deciding for an account that is already invested, on a day when the cap may be out of reach."""

from dataclasses import replace

from zipline_sparsetrack.constraints import EXCLUDE
from zipline_sparsetrack.errors import TrackingErrorCapError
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
        universe, left_out = snapshot.universe, snapshot.left_out
    if universe.alpha is not None and settings.missing_alpha == EXCLUDE:
        unscored = universe.returns.columns[universe.investable.to_numpy()].difference(
            universe.funds
        )
        unscored = unscored.difference(universe.alpha.dropna().index)
        left_out = dict.fromkeys(unscored, "no value for alpha") | left_out
    snapshot = replace(snapshot, universe=replace(universe, alpha=None), left_out=left_out)
    uncapped = replace(settings, max_tracking_error=None, missing_alpha=None)
    return decide(snapshot, account, uncapped), False
