import random

import numpy as np
import pytest

from tests.oracle import ffmpeg_pictures, x264_units
from tests.support import ROOT
from tests.transmit import cropped, encoded, panning, qualities, same, shown, size
from twinref.core.codec.encoder import Encoder
from twinref.core.codec.errors import UnsupportedStream
from twinref.core.codec.nal import is_slice, read_access_units
from twinref.core.codec.settings import CodingSettings
from twinref.core.codec.side.messages import Kind, read_messages
from twinref.core.receiver.decoding.player import REPAIR_WINDOW, Player, play
from twinref.core.receiver.decoding.restore import standard_stream
from twinref.core.video.frame import VideoFormat
from twinref.core.video.quality import psnr, worst_mean


@pytest.fixture(scope="module")
def adaptive(carphone_frames):
    return encoded(carphone_frames, bitrate="256k", parity=0.36)


def kinds(units):
    return {kind for unit in units for nal in unit.nals for kind, _ in read_messages(nal)}


def test_parity_repairs_a_small_loss_before_it_is_shown(adaptive):
    pictures = shown(adaptive, "auto", lost={41})
    assert pictures[41].outcome == "repaired"
    assert all(same(one.frame, unit.recon) for one, unit in zip(pictures, adaptive, strict=True))


@pytest.mark.parametrize("lost", [range(40, 45), range(1), range(3)], ids=["burst", "first", "first three"])
def test_references_are_rebuilt_once_late_parity_is_enough(adaptive, lost):
    pictures = shown(adaptive, "auto", lost=lost)
    assert pictures[lost[0]].outcome == "concealed"
    assert [one.exact for one in pictures] == [
        one.frame is not None and same(one.frame, unit.recon) for one, unit in zip(pictures, adaptive, strict=True)
    ]
    assert all(one.exact for one in pictures[lost[-1] + REPAIR_WINDOW - 10 :])


def test_with_keyframes_in_place_of_parity_a_loss_ends_at_the_next_anchor(carphone_frames):
    units = encoded(carphone_frames, bitrate="256k", parity=0)
    assert Kind.PARITY not in kinds(units)
    assert [one.index for one in shown(units, "auto", lost={2, 3}) if not one.exact] == [2, 3, 4, 5]
    second_keyframe = [unit.index for unit in units if unit.keyframe][1]
    assert [one.index for one in shown(units, "auto", lost={6}) if not one.exact] == list(range(6, second_keyframe))
    assert 12 <= second_keyframe <= 60


def test_a_sketch_improves_a_frame_that_is_hard_to_conceal(carphone_frames):
    frames = panning(carphone_frames[0], [0] * 8 + [12] + [0] * 8)
    with_one, without = (qualities(frames, encoded(frames, parity=0, sketches=on), "auto", {9}) for on in (True, False))
    assert with_one[9] > without[9] + 5


def test_lost_slices_are_repaired(carphone_frames):
    units = encoded(carphone_frames[:40], qp=20, slices=4, parity=0.6)
    pictures = shown(units, "auto", lost_slices=[(12, 0), (12, 2), (13, 1), (24, 1)])
    assert all(one.exact for one in pictures)
    assert [one.index for one in pictures if one.outcome == "repaired"] == [12, 13, 24]


def test_a_resend_mends_the_frames_after_it(carphone_frames):
    units, player, exact = encoded(carphone_frames[:20], scheme="single"), Player("copy"), []
    for unit in units:
        player.add(unit.index, [] if unit.index == 5 else unit.nals)
        if unit.index == 12:
            player.add(5, units[5].nals)
        exact.append(same(player.show(unit.index).frame, unit.recon))
    assert exact == [True] * 5 + [False] * 7 + [True] * 8


@pytest.mark.parametrize(
    "coding", [{"slices": 3, "parity": 0.3}, {"scheme": "mdc"}, {"scheme": "interleaved", "separation": "move"}]
)
def test_pictures_do_not_depend_on_how_early_or_in_what_order_data_came(carphone_frames, coding):
    units, chance = encoded(carphone_frames[:40], **coding), random.Random(3)
    arrived = [[nal for nal in unit.nals if unit.index < 2 or chance.random() > 0.15] for unit in units]
    pieces = [(index, nal) for index, nals in enumerate(arrived) for nal in nals] * 2
    chance.shuffle(pieces)
    player = Player()
    for index, nal in pieces:
        player.add(index, [nal])
    in_order = list(play(arrived))
    assert not all(one.outcome == "decoded" for one in in_order)
    assert all(same(player.show(one.index).frame, one.frame) for one in in_order)


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_no_picture_uses_more_than_the_set_delay(carphone_frames, delay):
    units = encoded(carphone_frames[:30], delay=delay)
    whole = shown(units, "auto", lost={9, 10, 17})
    for last in (9, 10, 17):
        cut_off = shown(units, "auto", lost={9, 10, 17, *range(last + delay + 1, 30)})
        assert same(cut_off[last].frame, whole[last].frame)


def test_an_outage_asks_for_a_keyframe_and_heals_without_one_being_sent(carphone_frames):
    frames = carphone_frames + carphone_frames[::-1]
    units, player, wanted = encoded(frames, bitrate="400k", parity=0.36), Player(), []
    for unit in units:
        player.add(unit.index, [] if 5 <= unit.index < 45 else unit.nals)
        last = player.show(unit.index)
        wanted.append(player.needs_keyframe)
    assert wanted.index(True) == 5 + REPAIR_WINDOW
    assert last.exact
    assert not wanted[-1]


def test_avoiding_a_lost_frame_ends_its_damage(carphone_frames):
    encoder, units = Encoder(VideoFormat(176, 144), CodingSettings(parity=0)), []
    for index, frame in enumerate(carphone_frames[:20]):
        if index == 12:
            encoder.avoid(10)
        units += encoder.encode(frame)
    assert not units[12].keyframe
    assert [one.exact for one in shown(units, "auto", lost={10})] == [True] * 10 + [False] * 2 + [True] * 8


def test_the_size_may_change_in_mid_stream(carphone_frames):
    units = encoded(carphone_frames[:8]) + encoded([cropped(frame, 0, 0, 64, 48) for frame in carphone_frames[:8]])
    pictures = list(play(unit.nals for unit in units))
    assert all(same(one.frame, unit.recon) for one, unit in zip(pictures, units, strict=True))


def test_a_corrupt_slice_counts_as_lost(carphone_frames):
    units, player = encoded(carphone_frames[:4], scheme="single"), Player("copy")
    for unit in units:
        player.add(unit.index, [nal[: len(nal) // 2] for nal in unit.nals] if unit.index == 2 else unit.nals)
    assert [player.show(index).outcome for index in range(4)] == ["decoded", "decoded", "concealed", "decoded"]
    assert player.corrupt_units == 1


def test_at_zero_expected_loss_nothing_is_spent_on_resilience(carphone_frames):
    units = encoded(carphone_frames, expect_loss=0)
    assert kinds(units) == {Kind.STREAM}
    assert sum(unit.keyframe for unit in units) == 1
    assert size(units) < 1.02 * sum(len(nal) for unit in units for nal in unit.nals if is_slice(nal))


def test_feedback_replaces_parity_until_it_stops(carphone_frames):
    encoder, sent = Encoder(VideoFormat(176, 144), CodingSettings(gop=0)), []
    for alive in (False, True, False):
        encoder.set_feedback(alive)
        sent.append(Kind.PARITY in kinds(unit for frame in carphone_frames[:10] for unit in encoder.encode(frame)))
    assert sent == [True, False, True]


LOSSES = {20, 21, 48, 70, 71, 72}


def test_drift_tracking_protects_a_stream_without_parity(carphone_frames):
    tracked, blind = (
        qualities(
            carphone_frames,
            encoded(carphone_frames, bitrate="256k", parity=0, gop=0, drift_tracking=on),
            "auto",
            LOSSES,
        )
        for on in (True, False)
    )
    assert tracked.mean() > blind.mean() + 0.5


def test_adaptive_beats_x264_with_keyframes_under_loss(carphone_frames):
    peer = x264_units(carphone_frames, "qp=26:keyint=10:scenecut=0:ipratio=1", tune="psnr,zerolatency")
    pictures = play((None if index in LOSSES else unit for index, unit in enumerate(peer)), "copy")
    theirs = [psnr(one.frame, frame) for one, frame in zip(pictures, carphone_frames, strict=True)]
    rate = 8 * sum(len(nal) for unit in peer for nal in unit) // 4
    ours = qualities(carphone_frames, encoded(carphone_frames, bitrate=rate), "auto", LOSSES)
    assert ours.mean() > np.mean(theirs)
    assert worst_mean(ours) > worst_mean(theirs) + 2


@pytest.fixture(scope="module")
def stored():
    """Twelve frames each of adaptive, moved motion, periodic and mdc, in side information version 1."""
    with (ROOT / "tests/fixtures/stream-v1.264").open("rb") as file:
        units = list(read_access_units(file))
    return [units[start : start + 12] for start in range(0, 48, 12)]


def test_version_1_streams_decode(stored):
    for units, step in zip(stored, (1, 1, 1, 2), strict=True):
        assert [one.frame.tobytes() for one in play(units)][::step] == ffmpeg_pictures(standard_stream(units))


def test_version_1_side_information_is_understood(stored):
    assert {kind for units in stored for unit in units for nal in unit for kind, _ in read_messages(nal)} == set(
        Kind
    ) - {Kind.TIME, Kind.THUMBNAIL}
    pictures = list(play(None if index == 5 else unit for index, unit in enumerate(stored[0])))
    assert pictures[5].outcome == "repaired"


def test_a_later_version_is_refused_by_name(stored):
    with pytest.raises(UnsupportedStream, match="version 3"):
        list(play([nal.replace(b"\xb2\x48\x01", b"\xb2\x48\x03") for nal in unit] for unit in stored[0]))
