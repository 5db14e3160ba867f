from itertools import islice

import numpy as np
import pytest

from tests.transmit import encoded
from twinref.core.codec.encoder import Encoder
from twinref.core.codec.nal import annexb
from twinref.core.codec.settings import CodingSettings
from twinref.core.video.convert import resize
from twinref.core.video.frame import VideoFormat
from twinref.core.video.source import open_source


@pytest.fixture(scope="module")
def with_cuts(bikes):
    return [resize(frame, 240, 112) for frame in islice(open_source(bikes), 180)]


def assert_within(units, bitrate):
    bits = np.array([8 * len(annexb(unit.nals)) for unit in units])
    assert 30 * bits.mean() == pytest.approx(bitrate, rel=0.03)
    assert np.convolve(bits, np.ones(30), "valid").max() <= 1.3 * bitrate


@pytest.mark.parametrize(
    "coding",
    [
        {"bitrate": 64_000},
        {"bitrate": 800_000},
        {"bitrate": 128_000, "parity": 0},
        {"bitrate": 128_000, "parity": 0.4},
        {"bitrate": 256_000, "expect_loss": 0},
        {"bitrate": 256_000, "expect_loss": 0.2, "mtu": 500},
        {"bitrate": 256_000, "gop": 10},
        {"bitrate": 256_000, "scheme": "single", "gop": 15},
        {"bitrate": 512_000, "scheme": "single", "gop": 1},
        {"bitrate": 256_000, "scheme": "interleaved", "separation": "copy", "refresh": 0.1},
        {"bitrate": 256_000, "scheme": "mdc"},
        {"bitrate": 256_000, "scheme": "periodic"},
    ],
    ids=str,
)
def test_the_rate_is_met_with_all_bytes_counted(carphone_frames, with_cuts, coding):
    for frames in (carphone_frames, with_cuts):
        assert_within(encoded(frames, **coding), coding["bitrate"])


def test_a_still_scene_saves_no_burst_for_later(carphone_frames):
    units = encoded([carphone_frames[0]] * 60 + carphone_frames, bitrate="300k")
    bits = [8 * len(annexb(unit.nals)) for unit in units]
    assert np.convolve(bits, np.ones(30), "valid").max() <= 1.3 * 300_000


def test_resends_count_against_the_rate(carphone_frames):
    encoder, sent = Encoder(VideoFormat(176, 144), CodingSettings(bitrate="256k")), 0
    for frame in carphone_frames:
        sent += sum(len(annexb(unit.nals)) for unit in encoder.encode(frame)) + 300
        encoder.charge(300)
    assert 8 * sent / 4 == pytest.approx(256_000, rel=0.03)


def test_each_scene_cut_starts_with_a_keyframe(with_cuts):
    assert [unit.index for unit in encoded(with_cuts, expect_loss=0) if unit.keyframe] == [0, 30, 76, 137]


def test_a_scene_that_comes_to_rest_grows_finer_in_a_small_bucket(carphone_frames):
    frames = [resize(frame, 352, 288) for frame in carphone_frames[:30]]
    units = encoded(frames + frames[-1:] * 45, bitrate=100_000, latency="40ms", expect_loss=0)
    assert units[-1].qp <= units[30].qp - 10
