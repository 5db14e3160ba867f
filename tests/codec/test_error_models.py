import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.transmit import encoded, shown
from twinref.core.codec import error_models as models
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame

TYPES = ["type1", "type2", "type3"]
EIGHTHS = [count / 8 for count in range(1, 8)]


@given(st.sampled_from(TYPES), st.sampled_from(EIGHTHS) | st.floats(0.01, 0.99), st.integers(1, 4), st.data())
def test_closed_forms_equal_the_recursions(scheme, weight, distance, data):
    longest = distance * (2 if scheme == "type2" else 1)
    first = data.draw(st.lists(st.floats(-50, 50), min_size=1, max_size=longest))
    closed = [models.closed_form(scheme, weight, frame, first, distance) for frame in range(40)]
    assert closed == pytest.approx(models.propagate(scheme, weight, 40, first, distance), abs=1e-6)


def test_the_double_root_of_type2_matches_the_papers_own_form():
    wanted = [(4 + (-0.5) ** n * (3 * n + 5)) / 9 for n in range(12)]
    assert [models.closed_form("type2", 0.75, n) for n in range(12)] == pytest.approx(wanted)


@pytest.mark.parametrize("h", EIGHTHS)
def test_error_ratios_are_the_published_ones_and_the_limits_of_the_recursions(h):
    ratios = [models.error_ratio(scheme, h) for scheme in TYPES]
    assert ratios == pytest.approx([1 / (2 - h), 1 / (3 - h), 1 / (3 - 2 * h)])
    assert ratios == pytest.approx([models.propagate(scheme, h, 1000)[-1] for scheme in TYPES])


def test_transition_is_shortest_where_the_paper_says():
    best = [min(EIGHTHS, key=lambda h: models.transition_time(scheme, h)) for scheme in TYPES]
    assert best == [0.875, 0.625, 0.875]


def test_tsai_eq_3():
    h, theta, gamma = 0.375, 0.9, 0.3
    wanted = [((1 - (h - 1) ** (i + 1)) / (2 - h)) ** 2 * theta / (1 + gamma * i) * 70 for i in range(9)]
    assert models.distortion("2hmcp", h, 9, 70, gamma, theta) == pytest.approx(wanted)


def test_tsai_eqs_4_to_8():
    wanted = [16, 8 / 2, 8 / 4 / 3, (8 / 16 + 16 / 4) / 4]
    assert models.separated_distortion(0.5, 4, lost=16, following=8, gamma=1) == pytest.approx(wanted)


@pytest.mark.parametrize("gamma", [0, 0.035, 0.3, 4])
def test_gamma_is_recovered_from_noisy_measurements(gamma):
    noise = np.random.default_rng(0).normal(1, 0.01, 50)
    measured, undamped = (models.distortion("type3", 0.5, 50, 80, one) for one in (gamma, 0))
    assert models.fit_gamma(measured * noise, undamped) == pytest.approx(gamma, rel=0.05, abs=1e-3)


@pytest.mark.parametrize("scheme", TYPES)
@pytest.mark.parametrize(("eighths", "distance"), [(2, 1), (4, 2), (7, 1)])
def test_the_real_decoder_follows_the_recursion(scheme, eighths, distance):
    """A still picture brightens at the lost frame, so the error is the same in every sample."""
    texture, chroma = np.random.default_rng(0).integers(70, 130, (32, 32), np.uint8), np.full((16, 16), 128, np.uint8)
    frames = [Frame(texture + np.uint8(20 * (index >= 10)), chroma, chroma) for index in range(18)]
    units = encoded(frames, scheme=scheme, weight=eighths, distance=distance, qp=16, intra_blocks=False)
    pictures = shown(units, "copy", lost={10})
    errors = [
        unit.recon.planes[0].mean() - one.frame.planes[0].mean() for unit, one in zip(units, pictures, strict=True)
    ]
    assert np.array(errors[10:]) == pytest.approx(models.propagate(scheme, eighths / 8, 8, [20], distance), abs=1.5)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: models.error_ratio("mdc", 0.5), "no error model"),
        (lambda: models.error_ratio("type1", 4), "between 0 and 1"),
        (lambda: models.propagate("type1", 0.5, 5, distance=0), "at least 1"),
        (lambda: models.closed_form("type3", 0.5, 5, first=(1, 1)), "at most 1"),
        (lambda: models.transition_time("type1", 1e-9), "does not settle"),
        (lambda: models.fit_gamma([1, 2], [1, 2, 3]), "same length"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
