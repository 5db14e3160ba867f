import os
import threading
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.video.clips import contents, noise, y4m
from twinref.core.video.errors import InputError
from twinref.core.video.source import open_source

FRAMES = noise()


def save(path, data):
    path.write_bytes(data)
    return path


def piped(path, data):
    os.mkfifo(path)
    threading.Thread(target=path.write_bytes, args=(data,), daemon=True).start()
    return path


either_way = pytest.mark.parametrize("deliver", [save, piped])


@either_way
@pytest.mark.parametrize(
    "data",
    [
        *(y4m(FRAMES, f"F30:1 {tag}") for tag in ("", "C420", "C420jpeg", "C420mpeg2", "C420paldv", "It A0:0")),
        y4m(FRAMES, "F0:0 XCOMMENT=" + "é" * 5000),
        y4m(FRAMES, frame_line=b"FRAME Ip XTIME=12\n"),
        y4m(FRAMES) + b"\n",
    ],
    ids=range(9),
)
def test_spellings_of_one_y4m_read_alike(tmp_path, deliver, data):
    source = open_source(deliver(tmp_path / "vidéo d'été.y4m", data))
    assert contents(source) == contents(FRAMES)
    assert (source.format.fps, source.format.pixel_aspect, source.frame_count) == (30, 1, 3)


@either_way
@pytest.mark.parametrize("missing", [1, 500, 768, 770])
def test_a_cut_last_frame_is_dropped_and_reported(tmp_path, caplog, deliver, missing):
    assert contents(open_source(deliver(tmp_path / "a.y4m", y4m(FRAMES)[:-missing]))) == contents(FRAMES[:2])
    assert "cut short" in caplog.text


@either_way
@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"YUV4MPEG2 W32 H16 F30:1\n", "no whole frame"),
        (b"YUV4MPEG2 W32 H1", "cut short"),
        (b"YUV4MPEG2 W32 F30:1\nFRAME\n", "no width and height"),
        (b"YUV4MPEG2 W99999 H99999\nFRAME\n", "limit"),
        (y4m(FRAMES, "Fast"), "not a ratio"),
        (y4m(FRAMES, "C777"), "C777 is unknown"),
        (y4m(FRAMES).replace(b"W32", b"W30"), "frame 1 does not start with FRAME"),
    ],
    ids=range(8),
)
def test_a_bad_y4m_is_refused_with_its_cause(tmp_path, deliver, data, cause):
    with pytest.raises(InputError, match=cause):
        list(open_source(deliver(tmp_path / "a.y4m", data)))


@given(st.lists(st.tuples(st.integers(9, 70), st.sampled_from(b"0123456789 :\nWHFCA\xff-")), max_size=4))
def test_a_damaged_header_gives_frames_or_an_input_error(tmp_path_factory, edits):
    data = bytearray(y4m(FRAMES, "F30:1 A1:1 C420jpeg XCOLORRANGE=FULL XH273=1:1:1"))
    for position, value in edits:
        data[position] = value
    try:
        source = open_source(save(tmp_path_factory.getbasetemp() / "damaged.y4m", data))
    except InputError:
        return
    assert {(frame.width, frame.height) for frame in source} == {(source.format.width, source.format.height)}


def test_an_odd_size_is_padded_without_losing_a_pixel(tmp_path):
    (original,) = noise(1, 17, 15)
    source = open_source(save(tmp_path / "a.y4m", y4m([original])))
    (frame,) = source
    assert (source.format.width, source.format.height) == (18, 16)
    assert np.array_equal(frame.y, np.pad(original.y, (0, 1), "edge"))
    assert np.array_equal(frame.v, original.v)


@pytest.mark.parametrize(
    ("name", "size", "shape"),
    [
        ("a.yuv", "32x16", (32, 16)),
        ("a.bin", "32 X 16", (32, 16)),
        ("a_32x16_30.yuv", None, (32, 16)),
        ("foreman_qcif.yuv", None, (176, 144)),
        ("Foreman_CIF.YUV", None, (352, 288)),
        ("mislabelled_cif.yuv", "qcif", (176, 144)),
    ],
)
def test_raw_yuv_takes_its_size_from_the_flag_or_its_name(tmp_path, name, size, shape):
    frames = noise(2, *shape)
    source = open_source(save(tmp_path / name, b"".join(contents(frames))), size=size, fps="29.97")
    assert contents(source) == contents(frames)
    assert source.format.fps == Fraction(30000, 1001)


def test_raw_yuv_takes_its_layout_from_its_name(tmp_path):
    deep = np.frombuffer(FRAMES[0].tobytes(), np.uint8).astype("<u2") << 2
    assert contents(open_source(save(tmp_path / "a_32x16_yuv420p10le.yuv", deep.tobytes()))) == contents(FRAMES[:1])


@either_way
def test_raw_yuv_of_the_wrong_length_is_reported(tmp_path, deliver):
    with pytest.raises(InputError, match="true size"):
        list(open_source(deliver(tmp_path / "a.yuv", b"".join(contents(FRAMES))), size="30x16"))


def test_raw_yuv_without_a_size_asks_for_one(tmp_path):
    with pytest.raises(InputError, match="add --size"):
        open_source(save(tmp_path / "specific.yuv", bytes(768)))


def test_a_size_that_contradicts_the_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="is 32x16"):
        open_source(save(tmp_path / "a.y4m", y4m(FRAMES)), size="cif")
