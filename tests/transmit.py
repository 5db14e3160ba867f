"""Encodes frames and plays them back with losses, for tests of schemes and concealment."""

from fractions import Fraction

import numpy as np

from twinref.core.codec.decoder import parse_frame
from twinref.core.codec.encoder import Encoder
from twinref.core.codec.nal import is_slice
from twinref.core.codec.settings import CodingSettings
from twinref.core.receiver.decoding.arrivals import Arrival, StreamParameters
from twinref.core.receiver.decoding.player import play
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.quality import psnr


def encoded(frames, **coding):
    encoder = Encoder(VideoFormat(frames[0].width, frames[0].height, Fraction(30)), CodingSettings(**coding))
    return [unit for frame in frames for unit in encoder.encode(frame)] + encoder.flush()


def size(units):
    return sum(len(nal) for unit in units for nal in unit.nals)


def coded_frames(units):
    first = Arrival()
    for nal in units[0].nals:
        first.add(nal)
    sets = first.applied_to(StreamParameters()).sets
    return [parse_frame(list(filter(is_slice, unit.nals)), sets).frame for unit in units]


def shown(units, conceal, lost=(), lost_slices=(), lookahead=None):
    """`lost` holds frame numbers, and `lost_slices` pairs of a frame and a slice."""

    def arriving(unit):
        slices = list(filter(is_slice, unit.nals))
        gone = [slices[place] for index, place in lost_slices if index == unit.index and place < len(slices)]
        return None if unit.index in lost else [nal for nal in unit.nals if nal not in gone]

    return list(play(map(arriving, units), conceal, lookahead))


def qualities(frames, *arguments, **losses):
    pictures = shown(*arguments, **losses)
    return np.array([psnr(one.frame, frame) for one, frame in zip(pictures, frames, strict=True)])


def same(first, second):
    return all(map(np.array_equal, first.planes, second.planes))


def cropped(frame, left, top, width, height):
    luma, *chroma = frame.planes
    halves = (plane[top // 2 : (top + height) // 2, left // 2 : (left + width) // 2] for plane in chroma)
    return Frame(luma[top : top + height, left : left + width], *halves)


def panning(frame, steps):
    """A 96x96 window that moves right by each of these even numbers of samples."""
    return [cropped(frame, left, 24, 96, 96) for left in np.cumsum([0, *steps]).tolist()]
