"""The player with frames in packets: partial slices, packet parity, and catching up."""

import random

import numpy as np
import pytest

from tests.oracle import ffmpeg_pictures, x264_units
from tests.support import ROOT
from tests.transmit import encoded, same
from twinref.core.channel import lossy
from twinref.core.codec.fec.protector import Protector
from twinref.core.codec.nal import SPS, nal_type, read_access_units
from twinref.core.receiver.decoding import history
from twinref.core.receiver.decoding.player import CONCEALED, Player, play

MTU = 300


def through(units, is_lost):
    for index, unit in enumerate(units):
        sent = lossy.payloads(unit, MTU)
        yield lossy.arriving(sent, [not is_lost(index, place - len(sent)) for place in range(len(sent))])


def with_parity(units, share):
    protector = Protector(MTU)
    return [protector.protect(index, nals, share * sum(map(len, nals))) for index, nals in enumerate(units)]


@pytest.fixture(scope="module")
def plain(carphone_frames):
    return encoded(carphone_frames[:70], scheme="single", qp=22)


def test_a_slice_is_decoded_up_to_its_first_gap(plain):
    pictures = list(play(through([unit.nals for unit in plain[:8]], lambda *packet: packet == (5, -2))))
    concealed = pictures[5].blocks.ravel() == CONCEALED
    first = int(concealed.argmax())
    assert (pictures[5].outcome, concealed[first:].all()) == ("partial", True)
    rows = 16 * (first // 11) - 8  # clear of the deblocking filter
    assert rows > 16
    assert np.array_equal(pictures[5].frame.y[:rows], plain[5].recon.y[:rows])


def test_lost_parameter_sets_come_back_with_the_first_frame(plain):
    units = with_parity([unit.nals for unit in plain[:4]], 0.4)
    first = -len(lossy.payloads(units[0], MTU))
    arrived = list(through(units, lambda *packet: packet == (0, first)))
    assert not any(nal_type(nal) == SPS for unit in arrived for nal in unit)
    assert all(same(one.frame, unit.recon) and one.exact for one, unit in zip(play(arrived), plain, strict=False))


def first_exact_after_a_burst(plain, monkeypatch, frames_at_once):
    decoded, advance = [0], history.advance

    def counting(*arguments):
        decoded[-1] += 1
        return advance(*arguments)

    monkeypatch.setattr(history, "advance", counting)
    monkeypatch.setattr(history, "_CATCH_UP_MACROBLOCKS", 99 * frames_at_once)
    pictures = []
    for picture in play(through(with_parity([unit.nals for unit in plain], 0.2), lambda index, _: 5 <= index < 12)):
        pictures.append(picture)
        decoded.append(0)
    assert all(same(one.frame, unit.recon) == one.exact for one, unit in zip(pictures, plain, strict=True))
    return next(one.index for one in pictures[5:] if one.exact), max(decoded)


def test_catching_up_is_spread_over_frames_and_ends_exact(plain, monkeypatch):
    at_once, most = first_exact_after_a_burst(plain, monkeypatch, 1000)
    assert most == at_once - 4 > 25
    monkeypatch.undo()
    spread, most = first_exact_after_a_burst(plain, monkeypatch, 8)
    assert most <= 10
    assert at_once < spread <= at_once + (at_once - 5) // 7


def test_frames_before_a_whole_keyframe_are_not_decoded_again(carphone_frames, monkeypatch):
    units = [unit.nals for unit in encoded(carphone_frames[:8], scheme="single", gop=6)]
    player, decoded, advance = Player("copy"), [], history.advance
    monkeypatch.setattr(history, "advance", lambda index, *rest: decoded.append(index) or advance(index, *rest))
    for index, unit in enumerate(units):
        player.add(index, [] if index == 2 else unit)
        if index == 6:
            player.add(2, units[2])
        assert player.show(index).exact == (not 2 <= index < 6)
    assert decoded == list(range(8))


def test_the_stream_of_another_encoder_waits_for_its_parity(carphone_frames):
    units = x264_units(carphone_frames[:12], "qp=24")
    pictures = list(play(through(with_parity(units, 0.6), lambda index, _: index == 6), "copy"))
    assert [one.frame.tobytes() for one in pictures] == ffmpeg_pictures(units)
    assert pictures[6].outcome == "repaired"


def test_a_sweep_of_intra_blocks_makes_the_picture_exact_after_a_late_join(carphone_frames):
    units = encoded(carphone_frames[:100], bitrate="200k", mtu=MTU, latency="40ms", recovery="1s", parity=0)
    assert not any(unit.keyframe for unit in units[1:])
    pictures = list(play(unit.nals for unit in units[10:]))
    assert all(same(one.frame, unit.recon) for one, unit in zip(pictures, units[10:], strict=True) if one.exact)
    assert (pictures[0].exact, all(one.exact for one in pictures[60:])) == (False, True)


def test_pictures_do_not_depend_on_how_early_or_in_what_order_packets_came(plain):
    chance, units = random.Random(3), with_parity([unit.nals for unit in plain[:40]], 0.3)
    arrived = list(through(units, lambda index, _: index > 1 and chance.random() < 0.2))
    pieces, player = [(index, item) for index, items in enumerate(arrived) for item in items] * 2, Player()
    chance.shuffle(pieces)
    for index, item in pieces:
        player.add(index, [item])
    in_order = list(play(arrived))
    assert {"repaired", "partial"} <= {one.outcome for one in in_order}
    assert all(same(player.show(one.index).frame, one.frame) for one in in_order)


def test_a_stored_stream_of_version_2_is_repaired():
    with (ROOT / "tests/fixtures/stream-v2.264").open("rb") as file:
        units = list(read_access_units(file))
    pictures = list(play(through(units, lambda index, place: index == 6 or (index, place) == (9, -1))))
    assert [one.frame.tobytes() for one in pictures] == ffmpeg_pictures(units)
    assert [one.index for one in pictures if one.outcome == "repaired"] == [6, 9]
