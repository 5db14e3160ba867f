import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twinref.core.channel.link.loss import draw, four_state, gilbert, gilbert_elliott, independent
from twinref.core.video.errors import InputError

PACKETS = 200_000


def four_state_rate(p13, p31, p32, p23, p14):
    in_burst = p13 / p31  # each relative to the time in state 1
    return (in_burst + p14) / (1 + in_burst + in_burst * p32 / p23 + p14)


MODELS = {
    "independent": (independent(0.1), 0.1),
    "gilbert": (gilbert(0.05, 2), 0.05),
    "long bursts": (gilbert(0.2, 5), 0.2),
    "gilbert-elliott": (gilbert_elliott(0.01, 0.25, 0.7, 0.001), (0.01 * 0.7 + 0.25 * 0.001) / 0.26),
    "four-state": (four_state(0.02, 0.3, 0.2, 0.5, 0.01), four_state_rate(0.02, 0.3, 0.2, 0.5, 0.01)),
}


@pytest.mark.parametrize("name", MODELS)
def test_loss_rate_and_burst_lengths_follow_theory(name):
    model, rate = MODELS[name]
    pattern = draw(model, PACKETS, seed=1)
    assert model.rate == pytest.approx(rate)
    assert pattern.rate == pytest.approx(rate, rel=0.05)
    assert pattern.mean_burst == pytest.approx(model.mean_burst, rel=0.04)
    bursts = pattern.bursts.total()
    for length in range(1, 9):
        expected = bursts * model.burst_chance(length)
        assert abs(pattern.bursts[length] - expected) <= 4 * math.sqrt(expected) + 1


@given(st.floats(0.001, 0.5), st.floats(1, 100))
def test_gilbert_has_the_rate_and_the_geometric_bursts_asked_for(loss, burst):
    model = gilbert(loss, burst)
    assert (model.rate, model.mean_burst) == pytest.approx((loss, burst))
    assert model.burst_chance(3) == pytest.approx((1 - 1 / burst) ** 2 / burst, abs=1e-12)


def test_independent_bursts_are_geometric_too():
    assert independent(0.2).mean_burst == pytest.approx(1.25)
    assert independent(0.2).burst_chance(2) == pytest.approx(0.2 * 0.8)


@pytest.mark.parametrize(
    ("model", "pattern", "rate"),
    [
        (gilbert(0), "000000", 0),
        (gilbert(0, 3), "000000", 0),
        (gilbert(1), "111111", 1),
        (gilbert(0.5, 1), "010101", 0.5),
        (gilbert_elliott(1, 0), "011111", 1),  # the state before the transition decides
        (four_state(0, 0, 0, 0, 1), "010101", 0.5),
    ],
)
def test_chains_without_chance(model, pattern, rate):
    assert str(draw(model, 6, seed=0)) == pattern
    assert model.rate == pytest.approx(rate)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gilbert(0.8, 2), "at least 4"),
        (lambda: gilbert(0.1, 0.5), "at least 1"),
        (lambda: gilbert(1, 2), "no bursts"),
        (lambda: four_state(0.1, 0.7, 0.7), r"p31 \+ p32"),
    ],
)
def test_impossible_parameters_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_the_seed_decides():
    model = gilbert(0.2, 2)
    assert draw(model, 500, seed=3) == draw(model, 500, seed=3) != draw(model, 500, seed=4)
