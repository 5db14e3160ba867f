import errno
import resource
from contextlib import contextmanager
from fractions import Fraction

import pytest

from tests.video.clips import contents, ffmpeg, noise
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.output import check_outputs, write_atomically
from twinref.core.video.source import open_source
from twinref.core.video.y4m import Y4mWriter

FRAMES = noise(5)


@contextmanager
def room_for(size):
    """The system writes a part and then fails, as it does when a disk fills."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_written_file_keeps_its_format_and_ffmpeg_reads_it(tmp_path):
    format = VideoFormat(32, 16, Fraction(30000, 1001), Fraction(128, 117), True, matrix=1, primaries=9, transfer=16)
    with Y4mWriter(tmp_path / "a.y4m", format) as writer:
        for frame in FRAMES:
            writer.write(frame)
        writer.write(Frame.grey(64, 64))
    expected = contents([*FRAMES, Frame.grey(32, 16)])
    source = open_source(tmp_path / "a.y4m")
    assert (source.format, contents(source)) == (format, expected)
    assert ffmpeg("-i", tmp_path / "a.y4m", "-f", "rawvideo", "-") == b"".join(expected)


def test_a_yuv_name_gets_bare_planes(tmp_path):
    with Y4mWriter(tmp_path / "a.yuv", VideoFormat(32, 16)) as writer:
        writer.write(FRAMES[0])
    assert (tmp_path / "a.yuv").read_bytes() == FRAMES[0].tobytes()


def test_a_full_disk_leaves_whole_frames(tmp_path, caplog):
    path = tmp_path / "a.y4m"
    with room_for(2000), pytest.raises(OSError) as failure, Y4mWriter(path, VideoFormat(32, 16)) as writer:
        for frame in FRAMES:
            writer.write(frame)
    assert (failure.value.errno, failure.value.filename) == (errno.EFBIG, str(path))
    assert contents(open_source(path)) == contents(FRAMES[:2])
    assert not caplog.text


def test_a_failed_replacement_leaves_the_old_file(tmp_path):
    path = tmp_path / "report.html"
    write_atomically(path, b"old")
    with room_for(10), pytest.raises(OSError, match=r"report\.html"):
        write_atomically(path, bytes(100))
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_an_input_is_recognised_under_any_name(tmp_path):
    clip = tmp_path / "clip.y4m"
    clip.touch()
    (tmp_path / "soft").symlink_to(clip)
    (tmp_path / "hard").hardlink_to(clip)
    for name in ("clip.y4m", "soft", "hard", f"../{tmp_path.name}/clip.y4m"):
        with pytest.raises(InputError, match="also an input"):
            check_outputs([tmp_path / name], [None, clip])
    for twice in (tmp_path / "new", "-"):
        with pytest.raises(InputError, match="two outputs"):
            check_outputs([twice, twice], [clip])
    check_outputs([tmp_path / "new", None, "/dev/null", "/dev/null", "-"], [clip, "-"])
