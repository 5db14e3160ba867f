"""The commands that read and write streams: encode, decode and restore."""

import re
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

from tests.support import write_clip
from tests.video.clips import contents, ffmpeg, noise, y4m
from twinref.cli import run
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.quality import psnr
from twinref.core.video.source import open_source
from twinref.core.video.y4m import Y4mWriter

pytestmark = pytest.mark.usefixtures("kernels")
FRAMES = 24


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, carphone_frames):
    monkeypatch.chdir(tmp_path)
    write_clip(tmp_path / "in.y4m", carphone_frames[:FRAMES])
    return tmp_path


def twinref(*commands):
    for command in commands:
        assert run(command.split()) == 0


def pictures(name):
    return contents(open_source(name))


@pytest.mark.parametrize("flags", ["", "--scheme interleaved --separation copy --qp 34"])
def test_a_round_trip_and_what_encode_says_of_it(folder, capsys, flags):
    twinref(f"encode in.y4m -o a.264 --recon recon.y4m {flags}")
    frames, kbps, quality = map(float, re.findall(r"[\d.]+", capsys.readouterr().out))
    assert (frames, kbps) == (
        FRAMES,
        pytest.approx((folder / "a.264").stat().st_size * 8 * 30 / FRAMES / 1e3, abs=0.06),
    )
    assert quality == pytest.approx(np.mean(list(map(psnr, open_source("in.y4m"), open_source("recon.y4m")))), abs=0.01)
    twinref("decode a.264 -o out.y4m", "decode a.264 -o out.yuv")
    assert (folder / "out.y4m").read_bytes() == (folder / "recon.y4m").read_bytes()
    assert (folder / "out.yuv").read_bytes() == ffmpeg("-i", "a.264", "-f", "rawvideo", "-")


def test_rate_aspect_and_colour_reach_the_output(folder):
    format = VideoFormat(32, 16, Fraction(30000, 1001), Fraction(16, 11), True, matrix=1, primaries=1, transfer=1)
    with Y4mWriter("tagged.y4m", format) as writer:
        writer.write(noise(1)[0])
    twinref("encode tagged.y4m -o a.264", "decode a.264 -o out.y4m")
    assert open_source("out.y4m").format == open_source("a.264").format == format


def test_an_odd_size(folder):
    (folder / "odd.y4m").write_bytes(y4m(noise(3, 17, 15)))
    twinref("encode odd.y4m -o a.264 --qp 0", "decode a.264 -o out.y4m")
    assert min(map(psnr, open_source("odd.y4m"), open_source("out.y4m"))) > 50


def test_a_lost_frame_is_not_read(folder, capsys):
    from twinref.config.stored import read_units
    from twinref.core.codec.nal import annexb

    (folder / "lose.txt").write_text("0" * 5 + "1" + "0" * 30)
    twinref("encode in.y4m -o a.264 --scheme single", "decode a.264 -o a.y4m --lose lose.txt --conceal copy")
    assert "23 decoded, 1 concealed" in capsys.readouterr().out
    units = list(read_units("a.264"))
    units[5] = [nal[:8] + b"\xa5" * (len(nal) - 8) for nal in units[5]]
    (folder / "b.264").write_bytes(b"".join(map(annexb, units)))
    twinref("decode b.264 -o b.y4m --lose lose.txt --conceal copy")
    shown = pictures("a.y4m")
    assert (len(shown), shown[5]) == (FRAMES, shown[4])
    assert pictures("b.y4m") == shown


@pytest.mark.parametrize(("pattern", "grey", "whole_from"), [("111" + "0" * 30, 3, 10), ("1", FRAMES, FRAMES)])
def test_frames_before_the_first_picture_are_grey(folder, pattern, grey, whole_from):
    (folder / "lose.txt").write_text(pattern)
    twinref("encode in.y4m -o a.264 --scheme single --gop 10 --recon r.y4m", "decode a.264 -o a.y4m --lose lose.txt")
    shown = pictures("a.y4m")
    assert shown[:grey] == contents([Frame.grey(176, 144)] * grey)
    assert (len(shown), shown[whole_from:]) == (FRAMES, pictures("r.y4m")[whole_from:])


def test_with_an_mtu_the_pattern_takes_packets(folder, capsys):
    (folder / "lose.txt").write_text("0" * 30 + "1" + "0" * 999)
    twinref(
        "encode in.y4m -o a.264 --scheme single --qp 18 --mtu 400", "decode a.264 -o a.y4m --lose lose.txt --mtu 400"
    )
    assert "23 decoded, 1 partial" in capsys.readouterr().out


def test_a_stream_that_is_cut_short_is_shown_and_reported(folder, caplog):
    twinref("encode in.y4m -o a.264 --scheme single")
    (folder / "a.264").write_bytes((folder / "a.264").read_bytes()[:-100])
    twinref("decode a.264 -o a.y4m")
    assert len(pictures("a.y4m")) == FRAMES
    assert "incomplete in 1 of its frames" in caplog.text


def test_someone_elses_mp4(folder):
    ffmpeg("-i", "in.y4m", "-profile:v", "baseline", "a.mp4")
    twinref("decode a.mp4 -o a.yuv")
    assert (folder / "a.yuv").read_bytes() == ffmpeg("-i", "a.mp4", "-f", "rawvideo", "-")


@pytest.mark.parametrize(
    ("flags", "description", "kept"),
    [("--scheme 2hmcp --separation move", 0, slice(None)), ("--scheme mdc", 1, slice(1, None, 2))],
)
def test_a_restored_stream_plays_in_ffmpeg(flags, description, kept):
    twinref(f"encode in.y4m -o a.264 --recon r.y4m {flags}", f"restore a.264 -o b.264 --description {description}")
    assert ffmpeg("-i", "b.264", "-vsync", "passthrough", "-f", "rawvideo", "-") == b"".join(pictures("r.y4m")[kept])


def test_pipes(folder):
    twinref("encode in.y4m -o a.264 --recon r.y4m")
    data = (folder / "in.y4m").read_bytes()
    for command in ("encode", "decode"):
        arguments = [sys.executable, "-m", "twinref", command, "-", "-o", "-"]
        data = subprocess.run(arguments, input=data, stdout=subprocess.PIPE, check=True).stdout
    assert data == (folder / "r.y4m").read_bytes()


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("encode in.y4m -o b.264 --recon in.y4m", "also an input"),
        ("decode stream -o ./stream", "also an input"),
        ("restore stream -o stream", "also an input"),
        ("decode stream -o lose.txt --lose lose.txt", "also an input"),
        ("encode in.y4m -o b.avi", "would not be a .avi"),
        ("encode absent.y4m -o stream", "absent.y4m: no such file"),
        ("encode in.y4m -o absent/b.264", "no folder absent"),
        ("encode in.y4m -o /dev/full", "/dev/full: No space left"),
        ("decode stream -o /dev/full", "/dev/full: No space left"),
        ("encode in.y4m -o b.264 --refresh 5", "--refresh: 5 is above 1: did you mean 5%"),
        ("encode in.y4m -o b.264 --frames 0", "--frames"),
        ("decode in.y4m -o b.y4m", "not H.264"),
        ("decode lose.txt -o b.y4m", "lose.txt"),
        ("decode stream -o b.y4m --conceal cpy", "copy"),
        ("decode stream -o b.y4m --mtu 1200", "--lose"),
    ],
)
def test_bad_input_gets_one_line_and_harms_no_file(folder, capsys, command, cause):
    twinref("encode in.y4m -o stream --frames 2")
    (folder / "lose.txt").write_text("0010")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert run(command.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
