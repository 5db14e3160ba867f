"""The bound on recovery, and the leaky bucket that makes intra sweeps of keyframes."""

import av
import numpy as np
import pytest

from tests.oracle import ffmpeg_pictures
from tests.transmit import encoded, same, shown
from twinref.core.codec.encoder import Encoder
from twinref.core.codec.nal import SEI, annexb, nal_type
from twinref.core.codec.settings import CodingSettings
from twinref.core.video.frame import VideoFormat

TIGHT = {"bitrate": 200_000, "latency": "40ms"}


def sweep_starts(units):
    return [unit.index for unit in units if any(nal_type(nal) == SEI and nal[1] == 6 for nal in unit.nals)]


def mean_frames(units, bitrate):
    return np.array([8 * 30 * len(annexb(unit.nals)) / bitrate for unit in units])


@pytest.fixture(scope="module", params=[{"mtu": 1200}, {}], ids=["packets", "whole frames"])
def swept(request, carphone_frames):
    return encoded(carphone_frames, recovery="1s", **TIGHT, **request.param)


def test_a_tight_stream_has_sweeps_for_keyframes_and_is_standard(swept):
    assert [unit.index for unit in swept if unit.keyframe] == [0]
    assert len(sweep_starts(swept)) >= 4
    assert ffmpeg_pictures([unit.nals for unit in swept]) == [unit.recon.tobytes() for unit in swept]


def test_a_tight_stream_hardly_queues_on_a_link_with_a_fifth_to_spare(swept):
    sizes, queue = mean_frames(swept, TIGHT["bitrate"]), [0.0]
    for size in sizes:
        queue.append(max(queue[-1] - 1.2, 0) + size)
    assert max(queue[5:]) <= 1.8
    assert sizes.mean() == pytest.approx(1, abs=0.02)


def test_ffmpeg_that_joins_at_a_sweep_is_exact_after_it(swept):
    for start in sweep_starts(swept)[:3]:
        decoder = av.CodecContext.create("h264", "r")
        decoder.thread_count = 1
        pictures = [one for unit in swept[start : start + 16] for one in decoder.decode(av.Packet(annexb(unit.nals)))]
        assert pictures[-1].to_ndarray().tobytes() == swept[start + 15].recon.tobytes()


def test_an_outage_ends_within_the_recovery_time_by_sweeps(swept):
    for last in (sweep_starts(swept)[1], 50):
        pictures = shown(swept, "copy", lost=range(last - 25, last + 1))
        assert all(same(pictures[index].frame, swept[index].recon) for index in range(last + 30, len(swept)))
        assert pictures[last + 30].exact


@pytest.mark.parametrize(
    ("coding", "longest"),
    [({}, 56), ({"mtu": 1200}, 56), ({"recovery": "500ms"}, 11), ({"expect_loss": 0, "recovery": "1s"}, 29)],
    ids=str,
)
def test_keyframes_keep_the_recovery_time_even_for_a_still_scene(carphone_frames, coding, longest):
    units = encoded([carphone_frames[0]] * 120, **{"expect_loss": 0.001} | coding)
    assert np.diff([*(unit.index for unit in units if unit.keyframe), 120]).max() <= longest


@pytest.mark.parametrize("coding", [{"expect_loss": 0}, {"gop": 0}, {"expect_loss": 0.001, "recovery": 0}], ids=str)
def test_the_bound_can_be_given_up(carphone_frames, coding):
    assert sum(unit.keyframe for unit in encoded([carphone_frames[0]] * 70, **coding)) == 1


def test_a_forecast_of_no_loss_keeps_the_bound_and_feedback_lifts_it(carphone_frames):
    for has_feedback, keyframes in ((False, 2), (True, 1)):
        encoder = Encoder(VideoFormat(176, 144), CodingSettings())
        encoder.expect(0, 1)
        encoder.set_feedback(has_feedback)
        assert sum(unit.keyframe for _ in range(70) for unit in encoder.encode(carphone_frames[0])) == keyframes


def test_a_new_bitrate_holds_from_the_next_frames(carphone_frames):
    encoder = Encoder(VideoFormat(176, 144), CodingSettings(bitrate="400k", max_bitrate="1M", mtu=1200))
    encoder.set_feedback(True)
    for first, bitrate in ((0, 400_000), (30, 100_000), (60, 300_000)):
        encoder.set_bitrate(bitrate)
        sizes = mean_frames([encoder.encode(frame)[0] for frame in carphone_frames[first : first + 30]], bitrate)
        assert sizes.mean() == pytest.approx(1, abs=0.06)
        assert sizes[first == 0 :].max() < 1.8
