from statistics import fmean

import pytest

from tests.support import write_clip
from tests.wire import FPS, clip, converse, encode, metric, pixels, receive, transmit, without
from twinref.core.channel.link.loss import draw, gilbert
from twinref.core.codec.settings import CodingSettings
from twinref.core.receiver.core import ReceiverCore
from twinref.core.sender.core import SenderCore
from twinref.core.video.frame import VideoFormat
from twinref.core.video.quality import psnr
from twinref.core.video.reference import Reference
from twinref.core.video.source import open_source

QCIF = VideoFormat(176, 144, FPS)


def against(source, **options):
    return ReceiverCore(reference=Reference(open_source(source)), **options)


def test_psnr_stays_aligned_through_a_late_join_losses_and_a_loop(kernels, carphone_frames, tmp_path):
    source = carphone_frames[:25]
    events = without(transmit(encode(source * 3, scheme="2hmcp", gop=30)), [*range(30), 40, 41, 42])
    pictures, receiver = receive(events[1:], against(write_clip(tmp_path / "a.y4m", source), listening_since=0.9))
    assert [picture.psnr for picture in pictures] == [psnr(p.frame, source[p.index % 25]) for p in pictures]
    assert metric(receiver, "psnr_db") == pictures[-1].psnr
    assert metric(receiver, "frame_psnr_db_count") == 45
    assert pixels(pictures) == pixels(receive(events[1:], ReceiverCore(listening_since=0.9))[0])


@pytest.mark.parametrize(("reference", "reason"), [("scene:qcif", "arrived whole"), ("scene:cif", "it is 352x288")])
def test_a_reference_that_does_not_match_is_reported_and_not_scored(
    kernels, carphone_frames, caplog, reference, reason
):
    pictures, receiver = receive(transmit(encode(carphone_frames[:10])), against(reference))
    assert [picture.psnr for picture in pictures] == [None] * 10
    assert (metric(receiver, "psnr_db"), metric(receiver, "reference_mismatch")) == (None, 1)
    assert caplog.text.count(reason) == 1


def test_the_coarsest_stream_under_heavy_loss_still_matches_its_source(kernels, carphone_frames, carphone):
    events = without(transmit(encode(carphone_frames, scheme="single", qp=51)), range(5, 100))
    pictures, receiver = receive(events, against(carphone))
    assert all(picture.psnr for picture in pictures)
    assert metric(receiver, "reference_mismatch") == 0


@pytest.mark.parametrize(("scheme", "loss"), [("single", 0), ("single", 0.1), ("adaptive", 0.1)])
def test_samples_estimate_psnr_within_half_a_decibel(kernels, carphone_frames, scheme, loss):
    frames, pattern = clip(carphone_frames, 450, QCIF), draw(gilbert(loss, 2), 450, seed=4)
    sender = SenderCore(QCIF, CodingSettings(scheme=scheme, gop=60, effort="fast"), 0.0, samples=True, seed=1)
    receiver = ReceiverCore()
    pictures, _ = converse(sender, frames, receiver, lose=lambda event: event.frame and pattern.lost(event.frame))
    estimates = [picture.estimated_psnr for picture in pictures if picture.estimated_psnr]
    assert fmean(estimates) == pytest.approx(fmean(psnr(p.frame, frames[p.index]) for p in pictures), abs=0.5)
    assert metric(receiver, "estimated_psnr_db") == pytest.approx(fmean(estimates[-10:]))
    assert metric(receiver, "psnr_db") is None


def test_samples_count_towards_the_bitrate(kernels, carphone_frames):
    def bytes_sent(samples):
        sender = SenderCore(QCIF, CodingSettings(scheme="single", bitrate="128k"), 0.0, samples=samples, seed=1)
        converse(sender, carphone_frames, ReceiverCore())
        return metric(sender, "payload_bytes_total")

    assert bytes_sent(samples=True) == pytest.approx(bytes_sent(samples=False), rel=0.04)
