"""Another encoder's H.264 decodes exactly as in FFmpeg, or is refused by the name of what it uses."""

import io

import numpy as np
import pytest

from tests.codec.rewriting import with_cr_offset
from tests.oracle import ffmpeg_pictures, openh264_units, x264_units
from tests.transmit import cropped
from twinref.core.codec.errors import StreamError, UnsupportedStream
from twinref.core.codec.nal import read_access_units
from twinref.core.receiver.decoding.player import play
from twinref.core.video.frame import Frame
from twinref.core.video.quality import psnr


@pytest.fixture(scope="module")
def fading(carphone_frames):
    """It fades, so that x264 uses weights, and its size needs cropping."""
    frames = [cropped(frame, 0, 0, 170, 138) for frame in carphone_frames[:80:2]]
    gains = np.interp(range(len(frames)), [10, 25], [1, 0.3])
    return [
        Frame(*((plane * gain).astype(np.uint8) for plane in f.planes)) for f, gain in zip(frames, gains, strict=True)
    ]


@pytest.mark.parametrize("profile", ["baseline", "main", "high"])
@pytest.mark.parametrize(
    "parameters",
    [
        "",
        "qp=1:subme=9:psy=0",
        "qp=51",
        "cabac=0:crf=20",
        "crf=18:partitions=all:ref=16:subme=9:me=umh:weightp=2",
        "slices=4:sliced-threads=1:threads=2:keyint=7:aud=1",
        "slice-max-size=200:intra-refresh=1:keyint=10:constrained-intra=1",
        "deblock=-3,4:chroma-qp-offset=7:aq-strength=2:cabac-idc=2",
        "no-deblock=1:cabac-idc=1:bitrate=100:vbv-maxrate=100:vbv-bufsize=50:nal-hrd=cbr:pic-struct=1:sar=4/3",
        "crop-rect=4,2,6,8",
    ],
)
def test_x264_decodes_exactly(fading, profile, parameters):
    units = x264_units(fading, parameters, profile)
    shown = list(play(units))
    if "crop" in parameters:
        assert (shown[0].frame.width, shown[0].frame.height) == (160, 128)
        assert psnr(shown[0].frame, cropped(fading[0], 4, 2, 160, 128)) > 30
    else:
        assert [one.frame.tobytes() for one in shown] == ffmpeg_pictures(units)
    assert all(one.exact for one in shown)


def _list(seed, length):
    return ",".join(map(str, np.random.default_rng(seed).integers(6, 90, length)))


@pytest.mark.parametrize(
    "parameters",
    [
        "8x8dct=0:cqm=flat",
        "8x8dct=0:cqm=jvt",
        "cqm=jvt:qp=8",
        "cqm=jvt:qp=40:cabac=0",
        f"crf=20:cqm4iy={_list(1, 16)}:cqm4pc={_list(2, 16)}:cqm8p={_list(3, 64)}:cqm8i=9{',20' * 63}",
    ],
)
def test_scaling_lists_decode_exactly(fading, parameters):
    units = x264_units(fading, parameters, "high")
    assert [one.frame.tobytes() for one in play(units)] == ffmpeg_pictures(units)


@pytest.mark.parametrize("offset", [-12, 9])
def test_a_separate_cr_quantiser_decodes_exactly(fading, offset):
    plain = x264_units(fading, "crf=30", "high")
    units = with_cr_offset(plain, offset)
    assert [one.frame.tobytes() for one in play(units)] == ffmpeg_pictures(units) != ffmpeg_pictures(plain)


@pytest.mark.parametrize("options", ["", "num-slices=3 complexity=high deblocking=not-slice-boundaries gop-size=12"])
def test_openh264_decodes_exactly(carphone_frames, options):
    units = openh264_units(carphone_frames[:30], options)
    shown = list(play(units))
    assert [one.frame.tobytes() for one in shown] == ffmpeg_pictures(units)
    assert len(shown) > 20
    assert all(one.exact for one in shown)


@pytest.mark.parametrize(
    ("options", "feature"),
    [
        ({"tune": "psnr"}, "B-frames"),
        ({"parameters": "interlaced=1"}, "interlaced"),
        ({"profile": "high422", "pixel_format": "yuv422p"}, "chroma format"),
        ({"profile": "high10", "pixel_format": "yuv420p10le"}, "8 bits"),
        ({"profile": "high444", "parameters": "qp=0"}, "lossless"),
    ],
)
def test_the_rest_is_refused_by_name(carphone_frames, options, feature):
    with pytest.raises(UnsupportedStream, match=feature):
        list(play(x264_units(carphone_frames[:8], **options)))


def test_losses_in_a_foreign_stream_are_concealed_until_its_keyframe(carphone_frames):
    units = x264_units(carphone_frames[:30], "keyint=20:scenecut=0")
    shown = list(play(None if index in (5, 6) else unit for index, unit in enumerate(units)))
    assert [one.exact for one in shown] == [True] * 5 + [False] * 15 + [True] * 10
    assert [one.index for one in shown if one.outcome == "concealed"] == [5, 6]
    assert [one.frame.tobytes() for one in shown[20:]] == ffmpeg_pictures(units)[20:]


def test_a_container_is_told_from_a_raw_stream(bikes):
    with pytest.raises(StreamError, match="not a raw H"):
        list(read_access_units(io.BytesIO(bikes.read_bytes())))
