from itertools import repeat
from random import Random

import pytest

from twinref.core.channel.link.pattern import parse_pattern
from twinref.core.video.errors import InputError
from twinref.lab.contenders.nack import Nack, NackSession
from twinref.lab.contenders.parity import BlockCode, SlidingCode, StreamingCode
from twinref.lab.contenders.stock import StockFrame
from twinref.lab.link import LossyLink, draw_patterns, read_patterns


def losses(arrivals):
    return " ".join("".join("0" if arrived else "1" for arrived in frame) for frame in arrivals)


def test_a_streaming_code_repairs_bursts_up_to_its_length():
    assert losses(StreamingCode(2).arrivals([1] * 9, parse_pattern("101101110"))) == "0 0 0 0 0 1 1 1 0"


def frozen(code, packets, pattern, period=100):
    keyframes = [index % period == 0 for index in range(len(packets))]
    shown = code.decodable(packets, keyframes, parse_pattern(pattern + "0" * 99))
    return [index for index, decodable in enumerate(shown) if not decodable]


def test_a_block_code_needs_as_many_parity_packets_as_losses_and_else_waits_for_a_keyframe():
    assert frozen(BlockCode(0.5), [4] * 8, "1100 1000 0001") == []
    assert frozen(BlockCode(0.5), [4] * 8, "0000 1110 0011", period=5) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("pattern", "period", "expected"),
    [
        ("000 110 110", 100, []),  # four losses are made up for by frame 4, three frames after the first
        ("000 110 111", 100, [1]),  # a lost parity packet delays that by a frame, and the picture then catches up
        ("000 110 110", 4, [1, 2, 3]),  # parity does not reach back past a keyframe
        ("111 110", 100, [0]),
    ],
)
def test_a_sliding_code_shows_a_frame_if_all_is_repaired_three_frames_later(pattern, period, expected):
    assert frozen(SlidingCode(0.5), [2] * 10, pattern, period) == expected


@pytest.mark.parametrize(
    ("round_trip", "on_screen"), [(2, [0, 1, 2, 3, 4, 5, 6, 7]), (4.5, [0, 1, 1, 1, 1, 5, 6, 7])], ids=["near", "far"]
)
def test_the_picture_waits_for_a_resend_and_then_catches_up(round_trip, on_screen):
    call = NackSession(Nack(), parse_pattern("001" + "0" * 9999), round_trip, Random(0))
    call.run(8, lambda start: repeat(StockFrame(b"abc", False, [b"abc"], False)))
    assert list(call.on_screen(delay=3)) == on_screen
    assert call.size == 9 * 3


@pytest.mark.parametrize("seed", range(3))
def test_drawn_patterns_have_the_loss_that_was_asked_for(seed):
    link = LossyLink(draw_patterns(0.05, 2, 300, 10, seed))
    assert (link.loss, link.burst) == (pytest.approx(0.05, abs=0.001), pytest.approx(2, abs=0.5))
    assert len(set(link.patterns)) == 10


def test_a_file_is_cut_into_runs_and_a_folder_has_one_for_each_file(tmp_path):
    with pytest.raises(InputError, match="no pattern files"):
        read_patterns(tmp_path, 4, 10)
    (tmp_path / "a.txt").write_text("0001 0010 0100 10")
    (tmp_path / "b.txt").write_text("110")
    assert list(map(str, read_patterns(tmp_path / "a.txt", 4, 10))) == ["0001", "0010", "0100"]
    assert list(map(str, read_patterns(tmp_path / "b.txt", 4, 10, lost=0))) == ["001"]
    assert list(map(str, read_patterns(tmp_path, 4, 10))) == ["0001", "110"]
