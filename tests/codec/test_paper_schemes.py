"""Each scheme predicts from the frames that its paper says."""

import zlib

import numpy as np
import pytest

from tests.support import ROOT
from tests.transmit import coded_frames, cropped, encoded, qualities, same, shown, size
from twinref.core.codec.nal import read_access_units
from twinref.core.receiver.decoding.player import play
from twinref.core.video.frame import Frame


@pytest.fixture(scope="module")
def small(carphone_frames):
    return [cropped(frame, 48, 32, 64, 64) for frame in carphone_frames[:16]]


@pytest.fixture(scope="module")
def one_busy_macroblock(carphone_frames):
    """A still picture, but for noise in row 4 of column 5."""
    luma, *chroma = carphone_frames[0].planes
    frames = [Frame(luma.copy(), *chroma) for _ in range(12)]
    for seed, frame in enumerate(frames):
        frame.planes[0][64:80, 80:96] = np.random.default_rng(seed).integers(60, 200, (16, 16))
    return frames


@pytest.mark.parametrize(
    ("scheme", "distance", "wanted"),
    [
        ("2hmcp", 1, (1, 2)),
        ("interleaved", 1, (1, 3)),
        *(("type1", c, (c, 2 * c)) for c in (1, 4)),
        *(("type2", c, (2 * c, 3 * c)) for c in (1, 4)),
        *(("type3", c, (c, 3 * c)) for c in (1, 4)),
    ],
)
def test_every_predicted_block_has_both_hypotheses(small, scheme, distance, wanted):
    for frame in coded_frames(encoded(small, scheme=scheme, distance=distance))[12:]:
        distances = frame.macroblocks["distance"][~frame.intra]
        assert {tuple(pair) for pair in distances.swapaxes(1, 2).reshape(-1, 2).tolist()} == {wanted}


def test_moved_motion_costs_less_than_copied_motion(carphone_frames):
    off, move, copy = (
        size(encoded(carphone_frames[:20], scheme="interleaved", separation=one)) for one in ("off", "move", "copy")
    )
    assert off < move < copy


def test_random_refresh_reaches_every_macroblock_once_in_a_cycle(small):
    frames = coded_frames(encoded(small[:9], scheme="2hmcp", refresh=0.125, intra_blocks=False))
    assert (sum(frame.intra.astype(int) for frame in frames[1:]) == 1).all()


def test_adaptive_refresh_goes_where_a_loss_would_hurt(one_busy_macroblock):
    coding = {"scheme": "interleaved", "refresh": 2 / 99, "refresh_mode": "adaptive", "intra_blocks": False}
    frames = coded_frames(encoded(one_busy_macroblock, **coding))[1:]
    assert all(frame.intra.sum() == 2 for frame in frames)
    assert sum(frame.intra[4, 5] for frame in frames) >= 5


def periodic_macroblocks(frame, period):
    return (frame.macroblocks["distance"][:, :, 0] == period).all(axis=2)


@pytest.mark.parametrize(("period", "blocks", "wanted"), [(5, 10, 10), (3, 30, 30), (5, 1000, 99), (5, 0, 0)])
def test_every_pth_frame_has_its_periodic_macroblocks(carphone_frames, period, blocks, wanted):
    frames = coded_frames(encoded(carphone_frames[:11], scheme="periodic", period=period, periodic_blocks=blocks))
    counts = [periodic_macroblocks(frame, period).sum() for frame in frames]
    assert counts == [wanted * (index > 0 and index % period == 0) for index in range(11)]


def test_the_macroblock_of_highest_expected_distortion_is_the_periodic_one(one_busy_macroblock):
    frame = coded_frames(encoded(one_busy_macroblock, scheme="periodic", periodic_blocks=1))[5]
    assert np.argwhere(periodic_macroblocks(frame, 5)).tolist() == [[4, 5]]


def test_a_periodic_frame_ends_the_damage_even_when_it_is_lost_itself(carphone_frames):
    frames = carphone_frames[:8]
    units = encoded(frames, scheme="periodic", periodic_blocks=99)
    damaged, whole = (qualities(frames, units, "copy", lost=lost) for lost in ({2, 3, 5}, ()))
    assert damaged[4] < whole[4] - 3
    assert damaged[5:] == pytest.approx(whole[5:], abs=0.01)


@pytest.mark.parametrize("budget", [0.05, 0.2])
def test_the_periodic_budget_is_spent_and_no_more(carphone_frames, budget):
    plain = size(encoded(carphone_frames, scheme="periodic", periodic_blocks=0))
    extra = size(encoded(carphone_frames, scheme="periodic", periodic_budget=budget)) / plain - 1
    assert extra == pytest.approx(budget, rel=0.35)


def test_the_hint_steers_its_share_of_macroblocks_past_the_frame_before(carphone_frames):
    plain, hinted = (
        np.mean([periodic_macroblocks(frame, 2) for frame in coded_frames(units)[2:]])
        for units in (encoded(carphone_frames[:8], scheme="single", refs=2, hint=hint) for hint in (0, 0.5))
    )
    assert plain < 0.4 and hinted >= 0.49


def test_each_description_decodes_exactly_without_the_other(small):
    units = encoded(small, scheme="mdc")
    assert [unit.description for unit in units] == [0, 1] * 8
    for kept in (0, 1):
        assert all(one.exact for one in shown(units, "copy", lost=range(1 - kept, 16, 2))[kept::2])


@pytest.mark.parametrize("coding", [{"scheme": "interleaved"}, {"scheme": "single", "refs": 3, "fixed_blocks": True}])
def test_moving_the_motion_changes_no_picture_and_costs_little(carphone_frames, coding):
    plain, moved = (encoded(carphone_frames[:12], **coding, separation=one, refresh=0.05) for one in ("off", "move"))
    assert all(same(one.frame, unit.recon) for one, unit in zip(shown(moved, "copy"), plain, strict=True))
    assert size(moved) < (1.1 if "fixed_blocks" in coding else 1.02) * size(plain) + 12 * 20


def test_stored_motion_of_patch_version_2_is_read():
    with (ROOT / "tests/fixtures/moved-motion-v2.264").open("rb") as file:
        assert zlib.crc32(b"".join(one.frame.tobytes() for one in play(read_access_units(file)))) == 4191647801


def test_parity_repairs_any_slice_of_a_periodic_frame_and_of_no_other(carphone_frames):
    units = encoded(carphone_frames[:13], scheme="periodic", parity=0.4, slices=33)
    pictures = shown(units, "copy", lost_slices={(5, 0), (5, 20), (10, 7), (10, 32), (11, 3)})
    assert [one.outcome for one in pictures[5::5]] == ["repaired"] * 2
    assert same(pictures[10].frame, units[10].recon) and pictures[11].outcome == "partial"
