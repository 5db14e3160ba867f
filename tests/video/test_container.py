import functools
import http.server
import subprocess
import sys
import threading
from fractions import Fraction

import av
import numpy as np
import pytest
from PIL import Image

from tests.support import write_clip
from tests.video.clips import contents, ffmpeg
from twinref.core.video.convert import to_av, to_rgb
from twinref.core.video.errors import InputError
from twinref.core.video.quality import psnr
from twinref.core.video.source import open_source, resolve_source

LOSSLESS = ("-c:v", "ffv1")


@pytest.fixture
def frames(carphone_frames):
    return carphone_frames[:40:5]


@pytest.fixture
def clean(tmp_path, frames):
    return write_clip(tmp_path / "clean.y4m", frames)


@pytest.mark.parametrize("suffix", ["y4m", "mkv"])
@pytest.mark.parametrize("layout", ["yuv422p", "yuv444p", "yuv420p10le", "yuv444p12le"])
def test_other_layouts_give_the_same_pictures(tmp_path, clean, frames, layout, suffix):
    path = tmp_path / f"other.{suffix}"
    ffmpeg("-i", clean, "-pix_fmt", layout, "-strict", "-1", *(LOSSLESS if suffix == "mkv" else ()), path)
    for read, original in zip(open_source(path), frames, strict=True):
        assert np.array_equal(read.y, original.y)
        assert np.abs(read.u.astype(int) - original.u).mean() < 1  # resampled twice, and dithered


@pytest.mark.parametrize("suffix", ["y4m", "mkv"])
@pytest.mark.parametrize("colour_range", ["tv", "pc"])
def test_grey_keeps_its_values_and_its_range(tmp_path, clean, frames, suffix, colour_range):
    path = tmp_path / f"grey.{suffix}"
    codec = LOSSLESS if suffix == "mkv" else ()
    ffmpeg("-i", clean, "-vf", f"extractplanes=y,setrange={colour_range}", *codec, path)
    source = open_source(path)
    first = next(iter(source))
    assert source.format.full_range == (colour_range == "pc")
    assert np.array_equal(first.y, frames[0].y)
    assert np.all(first.u == 128)


@pytest.mark.parametrize("height", [48, 720])
def test_rgb_comes_back_as_the_same_colour(tmp_path, height):
    Image.new("RGB", (1280, height), (200, 40, 90)).save(tmp_path / "still.png")
    source = open_source(tmp_path / "still.png")
    (frame,) = source
    assert source.format.matrix == (1 if height == 720 else 6)
    assert np.abs(to_rgb(frame, source.format) - np.array([200, 40, 90])).max() <= 3


@pytest.mark.parametrize("layout", ["yuv420p", "yuv444p"])
def test_range_matrix_and_aspect_are_kept(tmp_path, clean, frames, layout):
    tags = f"format={layout},setsar=4/3,setparams=range=pc:colorspace=bt709:color_primaries=bt709:color_trc=bt709"
    ffmpeg("-i", clean, "-vf", tags, *LOSSLESS, tmp_path / "a.mkv")
    source = open_source(tmp_path / "a.mkv")
    found = source.format
    assert (found.full_range, found.matrix, found.primaries, found.transfer) == (True, 1, 1, 1)
    assert found.pixel_aspect == Fraction(4, 3)
    assert np.array_equal(next(iter(source)).y, frames[0].y)


@pytest.mark.parametrize(("degrees", "mirrored"), [(90, False), (-90, False), (180, False), (0, True), (90, True)])
def test_a_phone_clip_is_turned_as_ffmpeg_turns_it(tmp_path, frames, degrees, mirrored):
    path = tmp_path / "phone.mp4"
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", 30, width=176, height=144)
        stream.set_display_rotation(degrees, hflip=mirrored)
        container.mux([*stream.encode(to_av(frames[0])), *stream.encode()])
    source = open_source(path)
    assert source.format.width == (144 if degrees % 180 else 176)
    assert contents(source) == [ffmpeg("-i", path, "-f", "rawvideo", "-")]


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts", "264"])
@pytest.mark.parametrize("fps", ["15", "30000/1001", "60"])
def test_constant_rates_are_read_exactly(tmp_path, caplog, frames, fps, suffix):
    ffmpeg("-i", write_clip(tmp_path / "a.y4m", frames, fps), "-preset", "superfast", tmp_path / f"a.{suffix}")
    source = open_source(tmp_path / f"a.{suffix}")
    assert (source.format.fps, source.frame_count, len(list(source))) == (Fraction(fps), 8, 8)
    assert not caplog.text


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_a_variable_rate_keeps_every_frame_at_the_mean_rate(tmp_path, caplog, clean, frames, suffix):
    path = tmp_path / f"variable.{suffix}"
    ffmpeg("-i", clean, "-vf", r"setpts=N+if(gt(N\,3)\,7\,0)", "-vsync", "vfr", "-qp", "0", path)
    source = open_source(path)
    assert contents(source) == contents(frames)
    assert float(source.format.fps) == pytest.approx(15, abs=0.05)
    assert "frame rate varies" in caplog.text


def test_a_change_of_size_is_scaled_to_the_first(tmp_path, caplog, clean, frames):
    parts = [ffmpeg("-i", clean, "-s", size, "-qp", "0", "-f", "h264", "-") for size in ("176x144", "352x288")]
    (tmp_path / "a.264").write_bytes(b"".join(parts))
    pairs = zip(open_source(tmp_path / "a.264"), frames * 2, strict=True)
    assert min(psnr(read, original) for read, original in pairs) > 35
    assert caplog.text.count("size changes") == 1


@pytest.mark.parametrize("name", ["", "shot%d.png", "shot%03d.png", "*.png"])
def test_an_image_sequence_is_read_in_numeric_order(tmp_path, name):
    for number in (10, 9, 11):
        Image.new("L", (16, 16), number).save(tmp_path / f"shot{number}.png")
    (tmp_path / "notes.txt").write_text("not a picture")
    assert [frame.y[0, 0] for frame in open_source(tmp_path / name)] == [9, 10, 11]


def test_what_is_not_video_is_refused_with_its_cause(tmp_path, clean):
    ffmpeg("-f", "lavfi", "-i", "sine=d=0.1", tmp_path / "tone.wav")
    cover = ("-i", clean, "-map", "0", "-map", "1", "-frames:v", "1", "-c:v", "png", "-disposition:v", "attached_pic")
    ffmpeg("-i", tmp_path / "tone.wav", *cover, tmp_path / "song.flac")
    (tmp_path / "notes.txt").write_text("some words\n" * 500)
    (tmp_path / "junk.mp4").write_bytes(bytes(range(256)) * 9)
    (tmp_path / "folder").mkdir()
    causes = {"tone.wav": "only audio", "song.flac": "only audio", "notes.txt": "no video", "junk.mp4": "not video"}
    for name, cause in (causes | {"folder": "no images", "absent.mp4": "no such file"}).items():
        with pytest.raises(InputError, match=cause):
            open_source(tmp_path / name)


def test_a_missing_camera_is_named(tmp_path):
    with pytest.raises(InputError, match=r"camera .*absent: No such file"):
        open_source(f"camera:{tmp_path}/absent")


def test_a_url_is_live_and_its_password_is_hidden(tmp_path, clean, frames):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        place = f"127.0.0.1:{server.server_port}"
        with open_source(f"http://me:secret@{place}/clean.y4m") as source:
            assert (source.live, source.name) == (True, f"http://{place}/clean.y4m")
            assert contents(source.frames(loop=True)) == contents(frames)
        with pytest.raises(InputError, match="404") as refusal:
            open_source(f"http://me:secret@{place}/absent.mp4")
        assert "secret" not in str(refusal.value)
        server.shutdown()


@pytest.mark.parametrize("packing", [("-f", "yuv4mpegpipe"), (*LOSSLESS, "-f", "matroska")])
def test_standard_input(clean, frames, packing):
    program = "import sys, video.source as s; sys.stdout.buffer.writelines(f.tobytes() for f in s.open_source('-'))"
    sent = ffmpeg("-i", clean, *packing, "-")
    result = subprocess.run([sys.executable, "-c", program], input=sent, stdout=subprocess.PIPE, check=True)
    assert result.stdout == b"".join(contents(frames))


def test_only_paths_are_made_relative(tmp_path):
    assert resolve_source("clips/a.y4m", tmp_path) == str(tmp_path / "clips/a.y4m")
    for name in ("scene", "scene:qcif", "sample:bikes", "rtsp://127.0.0.1/a", "-", "/clips/a.y4m"):
        assert resolve_source(name, tmp_path) == name
