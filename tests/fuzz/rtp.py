"""Feeds damaged RTP, RTCP, MPEG-TS and byte streams to the receiver, and damaged feedback to the sender."""

import io
import logging
import random
from itertools import islice

import av

from tests.wire import SMALL, Event, clip, converse, send_all, wait
from twinref.core.codec.settings import CodingSettings
from twinref.core.receiver.core import ReceiverCore
from twinref.core.sender.core import SenderCore
from twinref.core.video.convert import to_av
from twinref.core.video.source import open_source

FRAMES = 40
MAX_PICTURES = 2500  # for one damaged stream: twice the longest outage, and frames that were claimed to be early
_CODINGS = ({"scheme": "single"}, {"scheme": "mdc"}, {"scheme": "2hmcp", "mtu": 200, "qp": 12}, {"mtu": 300})
_STRUCTURES = (0, 24, 25, 28, 29, 31)


def run(seed: int, inputs: int) -> None:
    chance = random.Random(seed)
    frames = clip(list(islice(open_source("scene:qcif"), FRAMES)), FRAMES)
    recordings = [_record(frames, coding, chance) for coding in _CODINGS]
    others = [_muxed(frames, "mpegts", 376), _muxed(frames, "mpegts", 300), _muxed(frames, "h264", 200)]
    others.append(send_all(frames, [index / 31 for index in range(FRAMES)], latency="40ms")[0])
    logging.disable(logging.ERROR)
    try:
        while inputs > 0:
            coding, media, feedback = chance.choice(recordings)
            if chance.random() < 0.8:
                inputs -= _exercise_receiver(chance.choice([media, media, chance.choice(others)]), chance)
            else:
                inputs -= _exercise_sender(frames, coding, feedback, chance)
    finally:
        logging.disable(logging.NOTSET)


def _sender(coding):
    return SenderCore(SMALL, CodingSettings(**coding), 0.0, feedback=True, samples=True, seed=1)


def _record(frames, coding, chance):
    feedback = []
    _, media = converse(
        _sender(coding),
        frames,
        ReceiverCore(feedback=True, seed=1),
        lose=lambda event: event.frame and chance.random() < 0.1,
        lose_back=feedback.append,
    )
    return coding, media, feedback


def _muxed(frames, container, size):
    """x264's stream without RTP, in datagrams of that size."""
    file = io.BytesIO()
    with av.open(file, "w", container) as output:
        stream = output.add_stream("libx264", 30, {"tune": "zerolatency"}, width=SMALL.width, height=SMALL.height)
        for frame in (*map(to_av, frames), None):
            output.mux(stream.encode(frame))
    data = file.getvalue()
    return [Event(start / len(data), data[start : start + size]) for start in range(0, len(data), size)]


def _exercise_receiver(media, chance):
    receiver, shown, damaged = ReceiverCore(), 0, 0
    asking = ReceiverCore(feedback=True, seed=1) if chance.random() < 0.2 else None
    untagged, keep = chance.random() < 0.3, chance.random()
    for time, data in media:
        if untagged and data[0] == 0x90:
            data = b"\x80" + data[1:12] + data[24:]
        mutants = [_mutate(data, chance) for _ in range(chance.randrange(4))]
        damaged += len(mutants)
        shown += len(wait(receiver, time))
        for datagram in mutants + [data] * (chance.random() < keep):
            receiver.receive(datagram, time)
            if asking:
                asking.receive(datagram, time)
                assert all(len(answer) <= 1200 for answer, _ in asking.feedback(time))
    shown += sum(1 for _ in receiver.finish(time))
    assert shown < MAX_PICTURES
    assert receiver.next_wake() is None
    return damaged


def _exercise_sender(frames, coding, feedback, chance):
    sender, per_frame = _sender(coding), 10
    for frame in frames:
        now = sender.due()
        sender.send(frame, now)
        for _ in range(per_frame):
            sender.receive(_mutate(chance.choice(feedback).data, chance), now)
    assert sender.finish(now)
    return per_frame * len(frames)


def _mutate(original, chance):
    data = bytearray(original)
    for _ in range(chance.choice([1, 1, 2, 6])):
        if not data:
            break
        position = chance.randrange(min(len(data), chance.choice([28, 64, len(data)])))
        match chance.randrange(7):
            case 0:
                del data[position:]
            case 1:
                data[position:position] = chance.randbytes(chance.randrange(1, 9))
            case 2:
                data[position : position + 2] = chance.choice([b"\0\0", b"\xff\xff", b"\x80\0", b"\x7f\xff"])
            case 3 if len(data) > 25:
                data[24:26] = bytes([chance.choice(_STRUCTURES), chance.randrange(256)])
            case 4:
                data[2:4] = chance.randbytes(2)
            case _:
                data[position] ^= 1 << chance.randrange(8)
    return bytes(data)
