"""What the codec's fuzzers share."""

from itertools import islice

from tests.transmit import cropped
from twinref.core.video.source import open_source


def small_clip():
    return [cropped(frame, 64, 48, 48, 32) for frame in islice(open_source("scene:qcif"), 0, 48, 3)]


def damaged(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 1, 2, 8])):
        # Headers are short, so the start of the data gets more than its share.
        place = chance.randrange(min(len(data), chance.choice([8, 10**6])) + 1)
        run = chance.choice([1, 1, 4, 40])
        match chance.randrange(6):
            case 0 | 1 if place < len(data):
                data[place] ^= 1 << chance.randrange(8)
            case 2:
                data[place : place + run] = chance.randbytes(run)
            case 3:
                data[place:place] = chance.choice([b"\0", b"\xff"]) * run
            case 4:
                del data[place : place + run]
            case _:
                del data[place:]
    return bytes(data)
