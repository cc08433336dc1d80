"""A result pickles its documented attributes, and nothing of the solver."""

import copy
import io
import pickle
from contextlib import chdir
from pathlib import Path

import pytest

from tests.released.surface import public_values
from tools.public import NAMES, described, public
from zipline_sparsetrack import account_status

# These two are named by the documented attributes ``account`` and ``decision``.
PARTS = {"Account", "Decision"}


@pytest.fixture(scope="module")
def status():
    """A status whose orders have taxes, a constraint and a kept holding. It writes nothing."""
    with chdir(Path(__file__).parent / "released" / "0.3.0"):
        return account_status("account.toml")


def our_classes_in(stored):
    found = set()

    class Recording(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("zipline_sparsetrack"):
                found.add(name)
            return super().find_class(module, name)

    Recording(io.BytesIO(stored)).load()
    return found


@pytest.mark.slow
def test_a_pickle_names_only_documented_classes(status):
    documented = {public(name).__name__ for name in NAMES}
    assert our_classes_in(pickle.dumps(status)) - documented == PARTS


@pytest.mark.parametrize("protocol", [2, pickle.HIGHEST_PROTOCOL])
def test_a_pickle_has_every_documented_attribute(status, protocol):
    again = pickle.loads(pickle.dumps(status, protocol))
    assert public_values(again) == public_values(status)
    assert vars(again.orders).keys() == described(type(again.orders), "Attributes").keys()
    assert again.orders.account.prices.equals(status.orders.account.prices)
    assert again.orders.decision.orders.equals(status.orders.decision.orders)
    assert "cash=" in repr(again.orders.decision)


def test_pickling_and_copying_leave_all_that_is_in_memory(status):
    pickle.dumps(status)
    for orders in (status.orders, copy.copy(status.orders), copy.deepcopy(status).orders):
        assert orders.decision.model.settings.k == 3
        assert orders.account.tax.lots
