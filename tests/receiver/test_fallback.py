"""A copied stream that only FFmpeg decodes is still repaired by our parity."""

from functools import partial

import av
import pytest

from tests.senders import X264, X265, access_units, decoded, make_clip
from tests.wire import Event, pixels, receive
from twinref.core.codec.coded_units import CodedUnit
from twinref.core.codec.settings import CodingSettings
from twinref.core.sender.core import SenderCore
from twinref.core.sender.passthrough import Passthrough
from twinref.core.video.frame import VideoFormat
from twinref.live.virtual import sending_of

FRAMES = 60


@pytest.fixture(scope="module", params=["h264", "hevc"])
def copied(request, kernels, tmp_path_factory):
    path = make_clip(tmp_path_factory.mktemp("copy") / "in.ts", X264 if request.param == "h264" else X265, FRAMES)
    with av.open(path) as container:
        stamps = [packet.pts for packet in container.demux() if packet.size]
    units = [CodedUnit(nals, stamp - stamps[0]) for nals, stamp in zip(access_units(path), stamps, strict=True)]
    copier = partial(Passthrough, request.param, True)
    sender = SenderCore(VideoFormat(128, 96), CodingSettings(mtu=300, parity=0.4), 0.0, seed=1, new_encoder=copier)
    return [Event(time, one.data) for time, act in sending_of(sender, units) for one in act()], decoded(path)


def test_a_lost_packet_is_repaired(copied):
    events, expected = copied
    lost = [event for event in events if event.frame == 20][-1]
    pictures, receiver = receive([event for event in events if event is not lost])
    assert pixels(pictures) == expected
    assert receiver.summary.outcomes == {"decoded": FRAMES - 1, "repaired": 1}


def test_the_picture_pauses_for_frames_that_come_late_and_is_exact_afterwards(copied):
    events, expected = copied
    pictures, _ = receive([Event(e.time + 0.3 * (e.frame in range(20, 25)), e.data) for e in events])
    frozen = [picture.index for picture in pictures if picture.outcome == "concealed"]
    assert 0 < len(frozen) < 10
    assert [
        index for index, pair in enumerate(zip(pixels(pictures), expected, strict=True)) if len(set(pair)) > 1
    ] == frozen
