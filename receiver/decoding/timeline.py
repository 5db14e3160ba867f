"""Decodes one frame from what has arrived, concealing what has not. It keeps no state, so any frame can be redone."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.decoder import Parsed, parse_frame, reconstruct
from twinref.core.codec.errors import UnsupportedStream
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.side.messages import Kind, StreamInfo
from twinref.core.codec.side.patch import read_patch
from twinref.core.codec.side.separation import guess_first_motion, restore_first_motion
from twinref.core.codec.side.thumbnail import Thumbnail, read_thumbnail
from twinref.core.codec.syntax.marking import NOT_A_REFERENCE
from twinref.core.codec.syntax.parameter_sets import SequenceSet
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.receiver.concealment.scene import Past, Scene, motion_per_frame
from twinref.core.receiver.decoding.arrivals import Arrival, StreamParameters
from twinref.core.receiver.decoding.references import References


class State(NamedTuple):
    """All that decoding carries from one frame to the next."""

    setup: StreamParameters
    references: References = References()

    @property
    def past(self) -> tuple[Past, ...]:
        return self.references.past


class Step(NamedTuple):
    after: State
    result: Past | None = None  # None while there are no parameter sets
    sequence: SequenceSet | None = None
    corrupt: int = 0
    is_whole: bool = False


class Inputs(NamedTuple):
    """The data that may be used, and how."""

    arrival: Callable[[int], Arrival]
    method: Concealment
    lookahead: int


def _grey(sequence: SequenceSet) -> Past:
    frame = CodedFrame(sequence.columns, sequence.rows)
    return Past(
        PaddedPicture.grey(sequence.columns, sequence.rows), frame.macroblocks, frame.missing, damaged_since=-math.inf
    )


def _colocated(setup: StreamParameters, past: tuple[Past, ...], distance: int) -> np.ndarray | None:
    # Our encoder never lets direct prediction depend on that picture.
    is_known = setup.info is None and distance <= len(past) and not past[distance - 1].lost.any()
    return past[distance - 1].macroblocks if is_known else None


def parse(slices: list[bytes], setup: StreamParameters, past: tuple[Past, ...] = ()) -> Parsed:
    """Takes the references to be those of the sliding window. `advance` reads the frame again if they are not."""
    try:
        return parse_frame(slices, setup.sets, lambda distance: _colocated(setup, past, distance))
    except UnsupportedStream:
        return Parsed(None, [], len(slices))


def _with_true_lists(
    parsed: Parsed, slices: list[bytes], setup: StreamParameters, references: References
) -> tuple[Parsed, bool]:
    """Also returns whether every picture that the lists name is there."""
    is_sliding = has_all = True
    for header in parsed.headers:
        lists, has_named = references.lists(header)
        is_sliding, has_all = is_sliding and lists == header.lists, has_all and has_named
    if is_sliding:
        return parsed, has_all

    def colocated(distance: int) -> np.ndarray | None:
        return _colocated(setup, references.past, distance) if references.marks[distance - 1] > 0 else None

    return parse_frame(slices, setup.sets, colocated, lambda header: references.lists(header)[0]), has_all


def _patch(inputs: Inputs, index: int, kind: Kind, sequence: SequenceSet) -> CodedFrame | None:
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


def _scene(
    index: int,
    frame: CodedFrame,
    past: tuple[Past, ...],
    setup: StreamParameters,
    sequence: SequenceSet,
    inputs: Inputs,
) -> Scene:
    info = setup.info or StreamInfo()

    def side_motion() -> CodedFrame | None:
        if info.adaptive:
            return _patch(inputs, index + info.lookahead, Kind.SKETCH, sequence)
        return _patch(inputs, index - 1, Kind.NEXT_MOTION, sequence)

    def ahead(count: int) -> CodedFrame | None:
        if not (later := inputs.arrival(index + count)).slices:
            return None
        found = parse(later.slices, later.applied_to(setup)).frame
        if not found or found.macroblocks.shape != frame.macroblocks.shape:
            return None
        if info.moved:
            _restore_moved(found, _patch(inputs, index + count - 1, Kind.NEXT_MOTION, sequence), past[0])
        return found

    def recovery() -> CodedFrame | None:
        return _patch(inputs, index + 1, Kind.RECOVERY, sequence)

    def thumbnail() -> Thumbnail | None:
        data = inputs.arrival(index + info.lookahead).patches.get(Kind.THUMBNAIL)
        return read_thumbnail(data, sequence) if data else None

    return Scene(index, frame, past, info, inputs.lookahead, ahead, side_motion, recovery, thumbnail=thumbnail)


def _sources(parsed: Parsed, past: tuple[Past, ...], step: int = 1) -> list[Past]:
    """The pictures in the frame's lists. A distance counts `step` frames, as in `Scene.referenced`."""
    distances = {distance for header in parsed.headers for one in header.lists for distance in one}
    return [past[min(distance * step, len(past)) - 1] for distance in distances]


@lru_cache(maxsize=4)
def _nothing_lost(columns: int, rows: int) -> NDArray[np.bool_]:
    lost = np.zeros((rows, columns), np.bool_)
    lost.flags.writeable = False
    return lost


def _conceal(scene: Scene, parsed: Parsed, has_references: bool, sequence: SequenceSet, inputs: Inputs) -> Past:
    """Decodes a frame that may lack something or inherit damage."""
    index, frame, past = scene.index, scene.frame, tuple(scene.past)
    lost = frame.missing
    has_true_motion = not scene.info.moved or _restore_moved(frame, scene.side_motion(), past[0])
    sources = _sources(parsed, past, scene.info.descriptions)
    if not parsed.is_whole:
        sources.append(past[0])
    damage = [one.damaged_since for one in sources if one.damaged_since is not None]
    if not (parsed.is_whole and has_true_motion and has_references):
        damage.append(index)
    if damage:
        inputs.method.adjust(scene)
    if parsed.is_whole:
        picture = reconstruct(frame, scene.references)
    else:
        _fill_protected(frame, _patch(inputs, index + 1, Kind.PROTECTED, sequence))
        picture = inputs.method.conceal(scene)
    if damage:
        picture = inputs.method.correct(scene, picture)
    had_side_motion = not parsed.is_whole and Kind.NEXT_MOTION in inputs.arrival(index - 1).patches
    return Past(picture, frame.macroblocks, lost, had_side_motion, min(damage, default=None), scene.guess)


def advance(index: int, state: State, inputs: Inputs, parsed: Parsed | None = None) -> Step:
    """`parsed` saves reading the frame again, where the caller has just done so."""
    arrival = inputs.arrival(index)
    setup = arrival.applied_to(state.setup)
    parsed = parsed or parse(arrival.slices, setup, state.past)
    sequence = parsed.headers[0].sequence if parsed.headers else setup.sets.latest
    if sequence is None:
        return Step(State(setup))
    references, has_references = state.references, True
    if not references.past or references.past[0].lost.shape != (sequence.rows, sequence.columns):
        references = References((_grey(sequence),), (NOT_A_REFERENCE,))
    is_mdc = setup.info is not None and setup.info.descriptions > 1
    if parsed.headers and not is_mdc:
        references = references.before(parsed.headers[0], index)
        parsed, has_references = _with_true_lists(parsed, arrival.slices, setup, references)
    frame, past = parsed.frame or CodedFrame(sequence.columns, sequence.rows), references.past
    is_plain = parsed.is_whole and has_references and not is_mdc and not (setup.info and setup.info.moved)
    if is_plain and all(one.damaged_since is None for one in _sources(parsed, past)):
        picture = reconstruct(frame, [one.picture for one in past])
        result = Past(picture, frame.macroblocks, _nothing_lost(sequence.columns, sequence.rows))
    else:
        result = _conceal(_scene(index, frame, past, setup, sequence, inputs), parsed, has_references, sequence, inputs)
    if is_mdc:
        references = references.after_description(sequence, result)
    elif parsed.headers:
        references = references.after(parsed.headers[0], result)
    else:
        references = references.after_loss(sequence, result)
    return Step(State(setup, references), result, sequence, parsed.corrupt, parsed.is_whole)
