"""``StochasticSelector`` is the paper's equations, and an ordinary torch module."""

import copy
import math

import pytest
import torch

from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.nn import StochasticSelector


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def trained(**options):
    """Return a selector of 7 stocks and 3 bags whose parameters are not zero."""
    selector = StochasticSelector(7, 3, **options).double()
    with torch.no_grad():
        selector.scores.normal_(0, 0.03, generator=seeded(1))
        selector.log_weights.normal_(generator=seeded(2))
    return selector


def test_a_draw_and_its_gradients_are_those_of_the_papers_equations():
    selector, worth = trained(), torch.arange(7.0).double()
    noise = -torch.rand(3, 7, generator=seeded(), dtype=torch.float64).log().neg().log()
    probabilities = (selector.scores * math.log(math.e + 10) / 0.1).softmax(-1)
    soft = (noise + probabilities.log()).softmax(-1)
    hard = torch.eye(7)[soft.argmax(-1)]
    expected = selector.log_weights.exp() * (hard - soft.detach() + soft).sum(0)
    expected, drawn = expected / expected.sum(), selector(10, noise=noise)
    torch.testing.assert_close(drawn, expected)
    parameters = list(selector.parameters())
    ours, theirs = (torch.autograd.grad(w @ worth, parameters) for w in (drawn, expected))
    torch.testing.assert_close(ours, theirs)
    assert all(gradient.any() for gradient in ours)


def test_a_bag_draws_each_stock_as_often_as_its_softmax_says():
    selector = StochasticSelector(4, 1, generator=seeded())
    selector.scores.data[0] = 0.1 * torch.tensor([0.1, 0.2, 0.3, 0.4]).log()
    shares = selector(0, draws=20_000).mean(0)
    assert shares.tolist() == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=0.01)


def test_every_draw_of_a_batch_is_a_portfolio_of_at_most_k_stocks():
    weights = trained(batch=5)(3, seeded(), draws=11)
    assert weights.shape == (11, 5, 7)
    assert (weights >= 0).all()
    assert (weights > 0).sum(-1).max() == 3
    torch.testing.assert_close(weights.sum(-1), torch.ones(11, 5).double())
    assert [len(names) <= 3 for names in trained(batch=5).selected()] == [True] * 5


def test_a_generator_repeats_its_draws_and_leaves_torchs_own_alone():
    before = torch.get_rng_state()
    own, passed = trained(generator=seeded(4))(draws=9), trained()(0, seeded(4), draws=9)
    assert torch.equal(own, passed)
    assert not torch.equal(own, trained()(0, seeded(5), draws=9))
    assert torch.equal(torch.get_rng_state(), before)


def test_it_is_saved_copied_and_moved_as_any_module_is():
    selector, blank = trained(), StochasticSelector(7, 3).double()
    assert list(selector.state_dict()) == ["scores", "log_weights"]
    blank.load_state_dict(selector.state_dict())
    assert torch.equal(blank(5, seeded()), copy.deepcopy(selector)(5, seeded()))
    assert selector.float()(0, seeded()).dtype == torch.float32
    assert selector.to("meta")(0, seeded()).device.type == "meta"


def test_after_eval_it_holds_the_stocks_that_it_selected():
    selector = trained().eval()
    assert torch.equal(selector().nonzero()[:, 0], selector.selected())


@pytest.mark.parametrize(("sizes", "name"), [((0, 1), "stocks"), ((5, 1.5), "k")])
def test_a_wrong_size_is_named(sizes, name):
    with pytest.raises(SettingError, match=f"{name}: expected a whole number"):
        StochasticSelector(*sizes)
