"""Feeds damaged slices and parameter sets to the decoder, and reconstructs whatever it accepts."""

import random

from tests.fuzz.damage import damaged, small_clip
from tests.oracle import x264_units
from tests.transmit import encoded
from twinref.core.codec.decoder import parse_frame, reconstruct
from twinref.core.codec.errors import StreamError
from twinref.core.codec.nal import PPS, SPS, is_slice, nal_type
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.syntax.parameter_sets import ParameterSets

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
    for profile in ("baseline", "main"):
        yield x264_units(frames, "crf=16:partitions=all:ref=4:weightp=2:deblock=2,1:nal-hrd=none", profile)


def run(seed: int, inputs: int) -> None:
    chance, streams, accepted = random.Random(seed), list(_streams()), 0
    references = [PaddedPicture.of(frame) for frame in small_clip()[:2]]
    for _ in range(inputs):
        stream, sets = chance.choice(streams), ParameterSets()
        try:
            for nal in stream[0]:
                if nal_type(nal) in (SPS, PPS):
                    sets = sets.updated(nal[:1] + damaged(nal[1:], chance) if chance.random() < 0.1 else nal)
            if sets.latest.columns * sets.latest.rows > LARGEST:
                continue
            frame = parse_frame([damaged(nal, chance) for nal in chance.choice(stream) if is_slice(nal)], sets).frame
        except StreamError:
            continue
        if frame:
            fits = (frame.columns, frame.rows) == (references[0].columns, references[0].rows)
            reconstruct(frame, references if fits else [])
            accepted += 1
    assert accepted > inputs / 50, "the damage is too heavy to reach reconstruction"
