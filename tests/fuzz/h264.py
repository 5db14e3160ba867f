"""Feeds damaged slices and parameter sets to the decoder, which goes on from whatever it accepts."""

import random

from tests.codec.rewriting import FOR_MARKING, remarked, with_cr_offset
from tests.fuzz.damage import damaged, small_clip
from tests.oracle import x264_units
from tests.transmit import encoded
from twinref.core.codec.errors import StreamError
from twinref.core.codec.nal import PPS, SPS, Truncated, is_slice, nal_type
from twinref.core.codec.syntax.parameter_sets import ParameterSets
from twinref.core.receiver.concealment import create
from twinref.core.receiver.decoding.arrivals import Arrival, StreamParameters
from twinref.core.receiver.decoding.timeline import Inputs, State, advance

LARGEST = 400  # macroblocks: a damaged size may be valid but huge, which would only make the run slow


def _streams():
    frames = small_clip()
    for entropy in ("cabac", "cavlc"):
        for coding in (
            {"qp": 20},
            {"qp": 0, "slices": 2},
            {"scheme": "type2", "weight": 3},
            {"scheme": "single", "refs": 4},
        ):
            yield [unit.nals for unit in encoded(frames, entropy=entropy, **coding)]
    for profile in ("baseline", "main", "high"):
        yield x264_units(frames, "crf=16:partitions=all:ref=4:weightp=2:deblock=2,1:nal-hrd=none", profile)
    for cabac in (0, 1):
        lists = f"cqm4iy={','.join(map(str, range(8, 24)))}:cqm8p={','.join(map(str, range(9, 73)))}"
        yield with_cr_offset(x264_units(frames, f"crf=24:cabac={cabac}:{lists}", "high"), 5)
    for seed in range(3):
        yield remarked(x264_units([*frames, *frames[::-1]], FOR_MARKING, "high"), seed)


def _spoilt(nal, chance):
    """Half of the damage falls on the header, where marking and list modification are."""
    roll = chance.random()
    if roll < 0.1:
        return Truncated(nal[: chance.randint(1, len(nal))])
    return damaged(nal[:8], chance) + nal[8:] if roll < 0.55 else damaged(nal, chance)


def _decode(index, slices, state):
    arrival = Arrival(whole_slices=slices)
    return advance(index, state, Inputs(lambda at: arrival if at == index else Arrival(), create("copy"), 0))


def run(seed: int, inputs: int) -> None:
    chance, streams, accepted, tried = random.Random(seed), list(_streams()), 0, 0
    while tried < inputs:
        stream, sets = chance.choice(streams), ParameterSets()
        tried += 1
        try:
            for nal in stream[0]:
                if nal_type(nal) in (SPS, PPS):
                    sets = sets.updated(nal[:1] + damaged(nal[1:], chance) if chance.random() < 0.1 else nal)
            if sets.latest.columns * sets.latest.rows > LARGEST:
                continue
            state = State(StreamParameters(sets))
            for index, unit in enumerate(stream):
                is_spoilt = chance.random() < 0.7
                slices = [_spoilt(nal, chance) if is_spoilt else nal for nal in unit if is_slice(nal)]
                step = _decode(index, slices, state)
                state, tried = step.after, tried + is_spoilt
                accepted += is_spoilt and not step.result.lost.all()
                assert len(state.past) == len(state.references.marks) <= 32
        except StreamError:
            continue
    assert accepted > inputs / 50, "the damage is too heavy to reach reconstruction"
