import numpy as np
import pytest

from tests.transmit import encoded, panning, qualities, shown
from twinref.core.receiver.concealment.clean_hypothesis import CleanHypothesis


class Watched(CleanHypothesis):
    """Notes the frames in which a hypothesis was dropped."""

    def prepare(self):
        self.dropped = {}

    def adjust(self, scene):
        before = [np.count_nonzero(scene.frame.distances(side)) for side in (0, 1)]
        super().adjust(scene)
        for side in (0, 1):
            if np.count_nonzero(scene.frame.distances(side)) < before[side]:
                self.dropped[scene.index] = side


@pytest.fixture(scope="module")
def separated(carphone_frames):
    return encoded(carphone_frames[:60], scheme="interleaved", separation="copy", qp=26)


@pytest.mark.parametrize(
    ("rule", "lost", "dropped"),
    [
        ("guessed", {10}, {}),
        ("guessed", {10, 11}, {12: 0, 14: 1}),
        ("burst", {10}, {}),
        ("burst", {10, 11}, {12: 0, 13: 1, 14: 1}),
        ("always", {10}, {11: 0, 13: 1}),
        ("next", {10}, {11: 0}),
        ("never", {10, 11}, {}),
        ("always", {10, 12}, {11: 0, 15: 1}),  # Frame 13 has no clean hypothesis, so it keeps both.
    ],
)
def test_which_hypotheses_each_reading_drops(separated, rule, lost, dropped):
    method = Watched(rule, estimates=False)
    shown(separated[:20], method, lost=lost)
    assert method.dropped == dropped


@pytest.mark.parametrize("separation", ["copy", "move"])
def test_separated_motion_rebuilds_a_jolt_that_nothing_else_foretells(carphone_frames, separation):
    frames = panning(carphone_frames[0], [0, 0, 0, 0, 0, 6, 0, 0])
    with_it, without = (
        qualities(frames, encoded(frames, scheme="interleaved", separation=one, qp=22), "clean-hypothesis", lost={6})[6]
        for one in (separation, "off")
    )
    assert with_it > without + 6


def test_the_papers_order_on_real_footage(carphone_frames, separated):
    frames, lost = carphone_frames[:60], {6, 17, 18, 30, 44}
    single, two = (
        qualities(frames, encoded(frames, scheme=scheme, qp=26), "copy", lost=lost).mean()
        for scheme in ("single", "2hmcp")
    )
    assert single + 1 < two < qualities(frames, separated, "clean-hypothesis", lost=lost).mean() - 1


@pytest.mark.parametrize(("lost", "most"), [({10}, 3), ({9, 10}, 0)])
def test_a_damaged_hypothesis_weighs_less_and_a_guessed_one_nothing(separated, lost, most):
    class Weights(CleanHypothesis):
        def adjust(self, scene):
            super().adjust(scene)
            if scene.index == 11:
                inter = ~scene.frame.intra
                eighths[:] = np.unique(
                    scene.frame.slices["weights"][0, 0, scene.frame.macroblocks["ref"][inter][:, 0], 0]
                )

    eighths = []
    shown(separated[:12], Weights(), lost=lost)
    assert max(eighths) <= most and (min(eighths) > 0) == (most > 0)
