"""`decode` on what other encoders wrote."""

import subprocess
import sys

import pytest

import twinref
from tests.support import needs
from tests.video.clips import contents
from twinref.cli import run
from twinref.config.stored import read_units
from twinref.core.codec.nal import annexb

X264, X265 = "-c:v libx264 -threads 1", "-c:v libx265 -x265-params log-level=none:pools=none"


def coded(path, options):
    needs("ffmpeg")
    source = "ffmpeg -v error -f lavfi -i testsrc2=s=96x64:r=25 -frames:v 20 -pix_fmt yuv420p"
    subprocess.run([*source.split(), *options.split(), path], check=True)
    return contents(twinref.open_source(path))


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.mp4", X264, "FFmpeg"),
        ("a.264", f"{X264} -bf 0 -pix_fmt yuv444p", "4:4:4"),
        ("a.mkv", f"{X264} -bf 0 -flags +ildct", "interlac"),
        ("a.hevc", X265, "H.265"),
        ("a.mp4", X265, "H.265"),
        ("a.ts", f"{X264} -tune zerolatency", None),
    ],
)
def test_the_pictures_are_ffmpegs_and_one_line_says_who_decoded(tmp_path, caplog, name, options, cause):
    expected = coded(tmp_path / name, options)
    assert run(["decode", str(tmp_path / name), "-o", str(tmp_path / "out.y4m")]) == 0
    notices = [message for message in caplog.messages if "concealment is off" in message]
    assert [cause in notice for notice in notices] == ([True] if cause else [])
    output = twinref.open_source(tmp_path / "out.y4m")
    assert (contents(output), output.format.fps) == (expected, 25)


@pytest.mark.parametrize(("name", "options"), [("a.264", X264), ("a.hevc", X265)])
def test_from_a_pipe(tmp_path, name, options):
    expected = coded(tmp_path / name, options)
    command = [sys.executable, "-m", "twinref", "decode", "-", "-o", tmp_path / "out.y4m"]
    subprocess.run(command, input=(tmp_path / name).read_bytes(), check=True, capture_output=True)
    assert contents(twinref.open_source(tmp_path / "out.y4m")) == expected


def test_a_frame_that_a_recording_lacks_is_concealed(tmp_path):
    coded(tmp_path / "a.264", f"{X264} -tune zerolatency")
    units = list(read_units(tmp_path / "a.264"))
    (tmp_path / "gap.264").write_bytes(b"".join(map(annexb, units[:7] + units[8:])))
    outcomes = [picture.outcome for picture in twinref.decode(tmp_path / "gap.264")]
    assert outcomes == ["decoded"] * 7 + ["concealed"] + ["decoded"] * 12
