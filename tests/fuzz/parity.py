"""Restores streams from damaged packets, and from parity whose header lies."""

import random

from tests.codec.test_packet_parity import HEADERS, frames_of, protected
from tests.fuzz.damage import damaged
from twinref.core.channel.rtp.framing import FORMATS, PieceReader, placed_payloads
from twinref.core.codec.fec.packet_parity import PacketParity, Window
from twinref.core.codec.side.messages import is_packet_parity
from twinref.core.receiver.decoding.restoring import Restorer

_MTU = 200


def _near(value, limit, chance):
    return chance.choice([value, value, value + 1, value - 1, 0, limit - 1, chance.randrange(limit)]) % limit


def _lying(nal, codec, chance):
    parity = PacketParity.from_nal(nal)
    window = Window(*(_near(*pair, chance) for pair in zip(parity.window, (1 << 16, 4096, 121), strict=True)))
    changes = {
        "window": window,
        "sizes": tuple(_near(size, 1 << 24, chance) for size in parity.sizes),
        "serial": _near(parity.serial, 128, chance),
        "first_row": _near(parity.first_row, 256, chance),
        "width": chance.choice([1, parity.width // 2, 2 * parity.width]),
    }
    return parity._replace(**dict(chance.sample(sorted(changes.items()), chance.choice([1, 1, 3])))).to_nal(codec)


def run(seed: int, inputs: int) -> None:
    chance = random.Random(seed)
    while inputs > 0:
        codec, share = chance.choice(list(HEADERS)), chance.choice([0.05, 0.3, 1])
        sizes = [chance.choice([chance.randrange(1, 700), (40, chance.randrange(1, 300))]) for _ in range(20)]
        restorer = Restorer(codec, lambda _: None, wait=0.2)
        for index, unit in enumerate(protected(frames_of(sizes, codec), 0.8, _MTU, codec)):
            nals = [
                _lying(nal, codec, chance) if is_packet_parity(nal) and chance.random() < share else nal for nal in unit
            ]
            inputs -= sum(nal not in unit for nal in nals)
            reader, sent = PieceReader(FORMATS[codec]), placed_payloads(nals, _MTU, codec)
            for number, payload in enumerate(sent):
                data, offset, marker = bytes(payload), payload.offset, number == len(sent) - 1
                if chance.random() < 0.15:
                    continue
                if chance.random() < share / 4:
                    data, offset = chance.choice([data, damaged(data, chance)]), _near(offset, 1 << 24, chance)
                    marker, inputs = marker ^ (chance.random() < 0.3), inputs - 1
                try:
                    items = reader.pieces(number, data, offset, marker)
                except ValueError:
                    continue
                restorer.add(index, items)
            restorer.at_deadline(index, whole=False)
        restorer.finish()
