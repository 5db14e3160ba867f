import pytest
from hypothesis import given
from hypothesis import strategies as st

from twinref.core.video.quality import worst_mean
from twinref.demo.tally import Quality


@given(st.lists(st.floats(0, 80), min_size=1, max_size=200))
def test_the_histogram_agrees_with_the_plain_figures(values):
    quality = Quality()
    for value in [*values, None]:
        quality.add(value)
    assert quality.mean() == pytest.approx(sum(values) / len(values), abs=0.01)
    assert quality.mean(0.05) == pytest.approx(worst_mean(values), abs=0.01)
