"""Plays streams whose side information is damaged, with losses so that it gets used."""

import random

from tests.fuzz import parity
from tests.fuzz.damage import damaged, small_clip
from tests.transmit import encoded
from twinref.core.channel import lossy
from twinref.core.codec.coded_units import UNIT_TYPES
from twinref.core.codec.errors import UnsupportedStream
from twinref.core.codec.side.messages import Message, is_packet_parity, read_messages, side_nal
from twinref.core.receiver import concealment
from twinref.core.receiver.decoding.player import play

_CODINGS = (
    {"qp": 20, "parity": 0.5},
    {"qp": 20, "parity": 0},
    {"qp": 14, "mtu": 200, "parity": 0.8},
    {"bitrate": 200_000, "mtu": 200, "expect_burst": 8},  # with thumbnails
    {"scheme": "mdc", "slices": 2},
    {"scheme": "periodic", "period": 2, "periodic_blocks": 2, "slices": 3},
    {"scheme": "interleaved", "separation": "move"},
    {"scheme": "single", "refs": 3, "separation": "copy"},
)


def _spoilt(nal, chance):
    messages = read_messages(nal)
    if not messages or chance.random() < 0.1:
        return damaged(nal, chance) if messages or is_packet_parity(nal) or chance.random() < 0.02 else nal
    kinds = [chance.randrange(8) if chance.random() < 0.05 else kind for kind, _ in messages]
    return side_nal(Message(kind, damaged(data, chance)) for kind, (_, data) in zip(kinds, messages, strict=True))


def _in_packets(nals, chance):
    sent = lossy.payloads(filter(UNIT_TYPES["h264"].can_travel, nals), 200)
    return lossy.arriving(sent, [chance.random() > 0.1 for _ in sent])


def run(seed: int, inputs: int) -> None:
    parity.run(seed, inputs // 2)
    chance, inputs = random.Random(seed), inputs - inputs // 2
    streams = [[unit.nals for unit in encoded(small_clip(), **coding)] for coding in _CODINGS]
    while inputs > 0:
        stream, share = chance.choice(streams), chance.choice([0.3, 1])
        units = [stream[0]]
        for nals in stream[1:]:
            arrived = [nal for nal in nals if chance.random() > 0.1]
            units.append([_spoilt(nal, chance) if chance.random() < share else nal for nal in arrived])
            inputs -= sum(nal not in nals for nal in units[-1])
            if any(map(is_packet_parity, nals)):
                units[-1] = _in_packets(units[-1], chance)
        try:
            assert len(list(play(units, chance.choice(["auto", chance.choice(concealment.names())])))) == len(units)
        except UnsupportedStream:
            continue
