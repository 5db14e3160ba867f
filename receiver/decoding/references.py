"""Keeps the reference pictures in step with the encoder's, whichever frames were lost.

A lost frame does not say whether it was a reference. It waits, unmarked, until the next frame_num tells.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from twinref.core.codec.errors import UnsupportedStream
from twinref.core.codec.macroblock import MAX_REFERENCES
from twinref.core.codec.syntax.marking import NOT_A_REFERENCE, Marks, marks_after, reference_list, starts_again
from twinref.core.codec.syntax.parameter_sets import SequenceSet
from twinref.core.codec.syntax.slice_header import Lists, SliceHeader
from twinref.core.receiver.concealment.scene import Past

_LEAST_HISTORY = 6  # Concealment looks this far back, however few references the stream keeps.


class References(NamedTuple):
    """Immutable. Distance n is `past[n - 1]`."""

    past: tuple[Past, ...] = ()  # newest first: the references, and the latest pictures whether they are or not
    marks: Marks = ()  # of each
    frame_num: int | None = None  # of the last reference frame
    order: int | None = None  # and its pic_order_cnt_lsb, if it arrived
    waiting: int = 0  # frames lost since then

    def before(self, header: SliceHeader, index: int) -> "References":
        """As they stand for frame `index`, with stand-ins for any gap in frame_num (8.2.5.2)."""
        if header.idr_id is not None:
            return References(self.past, (NOT_A_REFERENCE,) * len(self.past))
        number, period = header.frame_num, 1 << header.sequence.frame_num_bits
        if self.frame_num is None:
            return self._bridged(header, MAX_REFERENCES, index)
        gap = (number - self.frame_num - 1) % period
        if not self.waiting and (gap == 0 or number == self.frame_num):
            if gap == 0 and self.order is not None and _goes_back(self.order, header):
                raise UnsupportedStream("frames that are shown out of order")
            return self
        if self.waiting and gap == self.waiting % period:
            return self._bridged(header, self.waiting, index)
        if (number or period) > self.waiting:
            return self._bridged(header, gap, index)
        # frame_num may have begun again at a lost keyframe.
        if gap:
            return self._replace(marks=(NOT_A_REFERENCE,) * len(self.past))._bridged(header, number, index)
        bridged = self._bridged(header, 0, index)
        return bridged._replace(past=tuple(_damaged(one, index - self.waiting) for one in bridged.past))

    def _bridged(self, header: SliceHeader, gap: int, index: int) -> "References":
        """The latest `gap` lost frames become references. The picture before them stands in for any more."""
        sequence = header.sequence
        concealed = min(self.waiting, _history(sequence), len(self.past))
        past, marks = self.past[concealed:], self.marks[concealed:]
        stand_in = _damaged((past or self.past)[0], index)
        for age in reversed(range(min(gap, _history(sequence)))):
            past = (self.past[age] if age < concealed else stand_in, *past)
            marks = marks_after(marks, (), sequence.references)
        if not past:
            past, marks = (stand_in,), (NOT_A_REFERENCE,)
        number = (header.frame_num - 1) % (1 << sequence.frame_num_bits)
        return References(*_pruned(past, marks, sequence, MAX_REFERENCES), number)

    def lists(self, header: SliceHeader) -> tuple[Lists, bool]:
        """The slice's true lists, and whether every picture that they name is there."""
        first, second = header.lists
        has_first = has_second = True
        if first:
            first, has_first = reference_list(self.marks, header.named[0], len(first))
        if second:
            second, has_second = reference_list(self.marks, header.named[1], len(second))
        return (first, second), has_first and has_second

    def after(self, header: SliceHeader, result: Past) -> "References":
        if not header.is_reference:
            return self
        sequence = header.sequence
        marks = marks_after(self.marks, header.marking, sequence.references)
        past, marks = _pruned((result, *self.past), marks, sequence, MAX_REFERENCES)
        if header.marking and starts_again(header.marking):
            return References(past, marks, 0, 0)
        return References(past, marks, header.frame_num, header.order)

    def after_description(self, sequence: SequenceSet, result: Past) -> "References":
        """For an mdc stream, whose two descriptions each count frame_num, and whose every frame is a reference."""
        past = (result, *self.past)[: max(2 * sequence.references, _LEAST_HISTORY)]
        return References(past, (NOT_A_REFERENCE,) * len(past))

    def after_loss(self, sequence: SequenceSet, result: Past) -> "References":
        past, marks = _pruned((result, *self.past), (NOT_A_REFERENCE, *self.marks), sequence, 2 * MAX_REFERENCES)
        return References(past, marks, self.frame_num, None, self.waiting + 1)


def _history(sequence: SequenceSet) -> int:
    return max(sequence.references, _LEAST_HISTORY)


def _goes_back(order: int, header: SliceHeader) -> bool:
    if header.sequence.keeps_order or starts_again(header.marking):
        return False
    period = 1 << header.sequence.order_bits
    return 2 * ((header.order - order) % period) > period


def _damaged(past: Past, index: int) -> Past:
    return past if past.damaged_since is not None else replace(past, damaged_since=index)


@lru_cache(maxsize=256)
def _places_to_keep(marks: Marks, history: int, most: int) -> tuple[int, ...]:
    marked = [place for place, mark in enumerate(marks) if mark]
    recent = [place for place, mark in enumerate(marks[:history]) if not mark]
    return tuple(sorted((marked + recent)[:most]))


def _pruned(past: tuple[Past, ...], marks: Marks, sequence: SequenceSet, most: int) -> tuple[tuple[Past, ...], Marks]:
    places = _places_to_keep(marks, _history(sequence), most)
    if places[-1] < (count := len(places)):
        return past[:count], marks[:count]
    return tuple(past[place] for place in places), tuple(marks[place] for place in places)
