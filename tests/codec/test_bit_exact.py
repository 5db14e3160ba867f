"""Without loss, the encoder's reconstruction, our decoder and FFmpeg agree on every sample."""

import subprocess
from fractions import Fraction
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.oracle import ffmpeg_pictures
from tests.support import needs
from tests.transmit import coded_frames, cropped, encoded, size
from twinref.core.codec.encoder import Encoder
from twinref.core.codec.macroblock import COLUMNS, INTER, INTRA_4X4, INTRA_16X16, PCM, QUADRANTS, ROWS, WHOLE
from twinref.core.codec.nal import annexb, is_slice
from twinref.core.codec.settings import CodingSettings, SchemeName
from twinref.core.receiver.decoding.player import Player, play
from twinref.core.receiver.decoding.restore import standard_stream
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.quality import psnr

SCHEMES = get_args(SchemeName)
SEPARABLE = [scheme for scheme in SCHEMES if scheme not in ("adaptive", "mdc", "periodic")]


def assert_exact(units):
    wanted = [unit.recon.tobytes() for unit in units]
    nals = [unit.nals for unit in units]
    shown = list(play(nals))
    assert [one.frame.tobytes() for one in shown] == wanted
    assert all(one.exact and one.outcome == "decoded" for one in shown)
    step = 1 + max(unit.description for unit in units)
    for description in range(step):
        assert ffmpeg_pictures(standard_stream(nals, description)) == wanted[description::step]


def noise(random, width, height, levels=256):
    sizes = (height, width), (height // 2, width // 2), (height // 2, width // 2)
    return Frame(*((random.integers(0, levels, shape) * (255 // (levels - 1))).astype(np.uint8) for shape in sizes))


@pytest.mark.parametrize("entropy", ["cabac", "cavlc"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_past_the_frame_num_wrap(carphone_frames, scheme, entropy):
    frames = [cropped(frame, 56, 24, 80, 64) for frame in carphone_frames + carphone_frames[:-16:-1]]
    units = encoded(frames, scheme=scheme, entropy=entropy, gop=0)
    assert sum(unit.keyframe for unit in units) == (2 if scheme == "mdc" else 1)
    assert_exact(units)


@pytest.mark.parametrize("entropy", ["cabac", "cavlc"])
def test_every_quantiser(carphone_frames, entropy):
    frames = [cropped(frame, 64, 32, 64, 48) for frame in carphone_frames[:20:4]]
    qualities = []
    for qp in range(52):
        units = encoded(frames, scheme="2hmcp", qp=qp, entropy=entropy)
        assert_exact(units)
        qualities.append(psnr(units[-1].recon, frames[-1]))
    assert qualities[0] > 55
    assert (np.diff(qualities[::6]) < 0).all()


@st.composite
def codings(draw):
    scheme = draw(st.sampled_from(SCHEMES))
    return {
        "scheme": scheme,
        "qp": draw(st.integers(0, 51)),
        "weight": draw(st.integers(1, 7)),
        "distance": draw(st.integers(1, 4)),
        "refs": draw(st.integers(1, 5)),
        "gop": draw(st.sampled_from([0, 1, 5, 300])),
        "refresh": draw(st.sampled_from([0, 0.1, 1])),
        "refresh_mode": draw(st.sampled_from(["random", "adaptive"])),
        "separation": draw(st.sampled_from(["off", "copy", "move"])) if scheme in SEPARABLE else "off",
        "effort": draw(st.sampled_from(["fast", "balanced", "best"])),
        "entropy": draw(st.sampled_from(["cabac", "cavlc"])),
        "profile": draw(st.sampled_from(["high", "high", "main"])),
        "fixed_blocks": draw(st.sampled_from([False, False, False, True])),
        "slices": draw(st.sampled_from([1, 1, 3, 99])),
        "mtu": draw(st.sampled_from([None, 200, 500])),
        "parity": draw(st.sampled_from([None, 0, 0.4])),
        "expect_loss": draw(st.sampled_from([0, 0.05, 0.3])),
    }


@settings(max_examples=150)
@given(codings(), st.integers(1, 45), st.integers(1, 36), st.sampled_from(["footage", "noise", "black and white"]))
def test_any_settings_size_and_content(carphone_frames, coding, half_width, half_height, content):
    width, height, random = 2 * half_width, 2 * half_height, np.random.default_rng(half_width)
    frames = [cropped(frame, 6 * step, 4 * step, width, height) for step, frame in enumerate(carphone_frames[:14])]
    if content != "footage":
        frames[1::3] = [noise(random, width, height, 256 if content == "noise" else 2) for _ in frames[1::3]]
    assert_exact(encoded(frames, **coding))


def test_the_streams_under_test_use_every_kind_of_macroblock(carphone_frames):
    frames = [*carphone_frames[:12], noise(np.random.default_rng(0), 176, 144)]
    units = encoded(frames, qp=24) + encoded(frames, qp=0)
    assert_exact(units)
    blocks = np.concatenate([frame.macroblocks.ravel() for frame in coded_frames(units)])
    assert set(blocks["kind"]) == {INTER, INTRA_4X4, INTRA_16X16, PCM}
    inter = blocks[blocks["kind"] == INTER]
    assert set(inter["shape"]) == {WHOLE, ROWS, COLUMNS, QUADRANTS}
    assert {tuple(used) for used in (inter["distance"][:, :, 0] > 0).tolist()} == {(1, 0), (0, 1), (1, 1)}
    assert inter["skipped"].any()
    assert (inter["direct"][inter["cbp"] > 0] > 0).any()


@pytest.mark.parametrize("effort", ["fast", "balanced", "best"])
def test_the_search_finds_sixteen_samples_of_motion(carphone_frames, effort):
    frames = [cropped(carphone_frames[0], left, top, 128, 96) for left, top in ((0, 16), (16, 0))]
    vectors = coded_frames(encoded(frames, scheme="single", effort=effort))[1].vectors(0)
    assert np.median(vectors, axis=(0, 1)).tolist() == [64, -64]


@pytest.mark.parametrize(
    "coding",
    [
        {},
        {"mtu": 300},
        {"scheme": "mdc", "slices": 4},
        {"bitrate": "100k"},
        {"expect_loss": 0, "qp": 36},
        {"expect_loss": 0, "effort": "fast"},
        {"scheme": "2hmcp", "mtu": 300},
    ],
)
def test_threads_do_not_change_the_stream(carphone_frames, coding):
    one, two, five = ([unit.nals for unit in encoded(carphone_frames[:12], threads=n, **coding)] for n in (1, 2, 5))
    assert one == two == five


@pytest.mark.parametrize("scheme", ["single", "interleaved"])
def test_sized_slices_fit_the_mtu(carphone_frames, scheme):
    units = encoded(carphone_frames[:20], scheme=scheme, qp=18, mtu=400)
    sizes = [len(nal) for unit in units for nal in unit.nals]
    assert 340 < max(sizes) <= 400 - 32
    assert sum(map(is_slice, units[0].nals)) > 10


def test_moving_the_motion_costs_less_than_copying_it(carphone_frames):
    sizes = [
        size(encoded(carphone_frames[:30], scheme="interleaved", separation=how)) for how in ("off", "move", "copy")
    ]
    assert sizes[1] - sizes[0] < 0.6 * (sizes[2] - sizes[0])


@pytest.mark.parametrize("coding", [{}, {"scheme": "mdc"}, {"scheme": "type3", "weight": 3, "separation": "move"}])
def test_repeats_keyframe_requests_and_lost_references(carphone_frames, coding):
    encoder, units = Encoder(VideoFormat(176, 144), CodingSettings(**coding)), []
    for index, frame in enumerate(carphone_frames[:24]):
        if index == 10:
            encoder.avoid(9)
        if index == 18:
            encoder.request_keyframe()
        units += encoder.repeat() if index in (0, 5, 6) else encoder.encode(frame)
    units += encoder.flush()
    assert_exact(units)
    assert units[18].keyframe
    assert sum(len(nal) for nal in units[6].nals if is_slice(nal)) < 20


def test_the_format_travels_in_the_stream(tmp_path):
    needs("ffprobe")
    video = VideoFormat(50, 34, Fraction(30000, 1001), Fraction(12, 11), True, matrix=1, primaries=1, transfer=1)
    (unit,) = Encoder(video, CodingSettings()).encode(Frame.grey(50, 34))
    player = Player()
    player.add(0, unit.nals)
    assert player.format == video
    (tmp_path / "one.264").write_bytes(annexb(unit.nals))
    probed = subprocess.check_output(["ffprobe", "-v", "error", "-show_streams", tmp_path / "one.264"], text=True)
    wanted = "profile=High width=50 height=34 has_b_frames=0 sample_aspect_ratio=12:11 color_range=pc color_space=bt709"
    assert set(wanted.split()) <= set(probed.split())


@pytest.mark.parametrize(("width", "height", "cause"), [(17, 16, "even"), (0, 16, "even"), (8000, 8000, "limit")])
def test_impossible_sizes_are_refused(width, height, cause):
    with pytest.raises(InputError, match=cause):
        Encoder(VideoFormat(width, height), CodingSettings())
