import pytest

from twinref.lab.measures.freezes import freezes


def shown(*runs):
    """Alternate runs of new and of missing pictures."""
    return [number % 2 == 0 for number, length in enumerate(runs) for _ in range(length)]


@pytest.mark.parametrize(
    ("fresh", "fps", "expected"),
    [
        (shown(60), 30, []),
        (shown(40, 4, 40), 30, []),  # 167 ms is under the mean plus 150 ms
        (shown(40, 5, 40), 30, [0.2]),
        (shown(40, 1, 40), 5, []),  # 400 ms is over that, but under three times the mean
        (shown(40, 3, 40), 5, [0.8]),
        (shown(40, 29, 40, 14), 30, [1.0, 0.5]),  # one that lasts to the end counts
        (shown(0, 2), 30, [0.1]),  # so does a run without any picture, however short
        (shown(0, 29), 30, [1.0]),
        (shown(*[1, 2] * 40, 1, 5, 1), 30, []),  # 200 ms is no freeze in a stream that runs at 10 fps
    ],
)
def test_the_rule_of_libwebrtc(fresh, fps, expected):
    assert freezes(fresh, fps) == pytest.approx(expected)
