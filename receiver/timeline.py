"""Decodes one frame from what has arrived, concealing what has not. It keeps no state, so any frame can be redone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from codec.coded_frame import CodedFrame
from codec.decoder import Parsed, parse_frame
from codec.errors import UnsupportedStream
from codec.macroblock import MISSING
from codec.pixels.picture import Picture
from codec.side.messages import Kind, StreamInfo
from codec.side.patch import read_patch
from codec.side.separation import guess_first_motion, restore_first_motion
from codec.syntax.parameter_sets import Sequence
from receiver.arrivals import Arrival, Setup
from receiver.concealment.base import Concealment
from receiver.scene import Past, Scene, motion_per_frame

_LEAST_HISTORY = 4  # Concealment looks this far back, however few references the stream keeps.


@dataclass(frozen=True)
class State:
    """All that decoding carries from one frame to the next."""

    setup: Setup
    past: tuple[Past, ...] = ()


@dataclass(frozen=True)
class Step:
    after: State
    result: Past | None = None  # None while there are no parameter sets
    sequence: Sequence | None = None
    corrupt: int = 0
    is_whole: bool = False


@dataclass(frozen=True)
class Inputs:
    """The data that may be used, and how."""

    arrival: Callable[[int], Arrival]
    digest_motion: Callable[[int, Sequence], CodedFrame | None]
    method: Concealment
    lookahead: int


def _grey(sequence: Sequence) -> Past:
    frame = CodedFrame(sequence.columns, sequence.rows)
    return Past(Picture.grey(sequence.columns, sequence.rows), frame.macroblocks, frame.missing, damaged_since=-math.inf)


def parse(slices: list[bytes], setup: Setup, past: tuple[Past, ...] = ()) -> Parsed:
    def colocated(distance: int) -> np.ndarray | None:
        # Our encoder never lets direct prediction depend on that picture.
        is_known = setup.info is None and distance <= len(past) and not past[distance - 1].lost.any()
        return past[distance - 1].macroblocks if is_known else None

    try:
        return parse_frame(slices, setup.sets, colocated)
    except UnsupportedStream:
        return Parsed(None, [], len(slices))


def _patch(inputs: Inputs, index: int, kind: Kind, sequence: Sequence) -> CodedFrame | None:
    data = inputs.arrival(index).patches.get(kind)
    return read_patch(data, sequence) if data else None


def _restore_moved(frame: CodedFrame, field: CodedFrame | None, before: Past) -> bool:
    """Whether the frame's true first-hypothesis motion is known."""
    if field:
        restore_first_motion(frame, field)
    elif (frame.missing | frame.intra).all():
        return True
    else:
        guess_first_motion(frame, motion_per_frame(before.macroblocks)[0].repeat(2, axis=0).repeat(2, axis=1))
    return field is not None


def _fill_protected(frame: CodedFrame, copy: CodedFrame | None) -> None:
    if copy:
        taken = frame.missing & (copy.macroblocks["ref"][:, :, 0] == 1).all(axis=2)
        frame.macroblocks[taken], frame.levels[taken] = copy.macroblocks[taken], copy.levels[taken]


def advance(index: int, state: State, inputs: Inputs) -> Step:
    arrival = inputs.arrival(index)
    setup = arrival.applied_to(state.setup)
    parsed = parse(arrival.slices, setup, state.past)
    sequence = parsed.headers[0].sequence if parsed.headers else setup.sets.latest
    if sequence is None:
        return Step(State(setup))
    info = setup.info or StreamInfo()
    frame = parsed.frame or CodedFrame(sequence.columns, sequence.rows)
    past = state.past
    if not past or past[0].lost.shape != frame.macroblocks.shape:
        past = (_grey(sequence),)

    @cache
    def separated_motion(of: int) -> CodedFrame | None:
        return _patch(inputs, of - 1, Kind.NEXT_MOTION, sequence)

    def side_motion() -> CodedFrame | None:
        return separated_motion(index) or inputs.digest_motion(index, sequence)

    @cache
    def ahead(count: int) -> CodedFrame | None:
        later = inputs.arrival(index + count)
        found = parse(later.slices, later.applied_to(setup)).frame
        if not found or found.macroblocks.shape != frame.macroblocks.shape:
            return None
        if info.moved:
            _restore_moved(found, separated_motion(index + count), past[0])
        return found

    lost = frame.macroblocks["kind"] == MISSING
    is_whole = not lost.any()
    has_true_motion = not info.moved or _restore_moved(frame, separated_motion(index), past[0])
    scene = Scene(
        index, frame, past, info, inputs.lookahead, ahead, side_motion,
        lambda: _patch(inputs, index + 1, Kind.RECOVERY, sequence),
    )  # fmt: skip
    used = {distance for header in parsed.headers for one in header.lists for distance in one}
    sources = [scene.referenced(distance) for distance in used] + ([] if is_whole else [past[0]])
    damage = [one.damaged_since for one in sources if one.damaged_since is not None]
    if not (is_whole and has_true_motion):
        damage.append(index)
    if damage:
        inputs.method.adjust(scene)
    if is_whole:
        picture = scene.reconstruct()
    else:
        _fill_protected(frame, _patch(inputs, index + 1, Kind.PROTECTED, sequence))
        picture = inputs.method.conceal(scene)
    had_side_motion = not is_whole and Kind.NEXT_MOTION in inputs.arrival(index - 1).patches
    result = Past(picture, frame.macroblocks, lost, had_side_motion, min(damage, default=None))
    if not parsed.headers or parsed.headers[0].is_reference:
        past = (result, *past[: max(sequence.references * info.descriptions, _LEAST_HISTORY) - 1])
    return Step(State(setup, past), result, sequence, parsed.corrupt, is_whole)
