from fractions import Fraction

import pytest

from twinref.core.video.errors import InputError
from twinref.core.video.units import parse_fps, parse_size, size_in_name


@pytest.mark.parametrize(("text", "rate"), [("29.97", "30000/1001"), ("23.976", "24000/1001"), (" 12.5 FPS", "25/2")])
def test_frame_rates(text, rate):
    assert parse_fps(text) == Fraction(rate)


@pytest.mark.parametrize("text", ["", "0", "-5", "nan", "inf", "1/0", "1e999999999", "fast", "29,97"])
def test_bad_frame_rates(text):
    with pytest.raises(InputError, match="not a frame rate"):
        parse_fps(text)


@pytest.mark.parametrize("text", ["", "352", "0x0", "-2x4", "9000x16", "huge"])
def test_bad_sizes(text):
    with pytest.raises(InputError):
        parse_size(text)


def test_a_size_in_a_name_is_a_word_of_its_own():
    names = ["city_4cif.yuv", "a_sqcif.yuv", "park_720p50.yuv", "pacific.yuv"]
    assert list(map(size_in_name, names)) == [(704, 576), (128, 96), (1280, 720), None]
