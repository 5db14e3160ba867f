"""Repairs frames from parity, and feeds them to FFmpeg's decoder."""

from collections.abc import Iterable
from dataclasses import replace

from twinref.core.codec.coded_units import UNIT_TYPES
from twinref.core.codec.fec.recovery import Recovery
from twinref.core.codec.nal import annexb
from twinref.core.codec.settings import MAX_DELAY
from twinref.core.receiver.decoding.fallback import FallbackDecoder
from twinref.core.receiver.decoding.player import Shown

_MAX_HELD_FRAMES = 15
_REMEMBERED_FRAMES = 64


class FallbackPlayer:
    """FFmpeg cannot go back to a frame that is repaired late, and would stay wrong until the next keyframe.

    So in a stream with parity the picture freezes at a damaged frame, and catches up once that is whole.
    """

    def __init__(self, codec: str, lookahead: int | None, parameter_sets: Iterable[bytes] = ()) -> None:
        self.decoder = FallbackDecoder(codec)
        self._types = next((types for name, types in UNIT_TYPES.items() if name == codec), None)
        self._most_lookahead = MAX_DELAY if lookahead is None else lookahead
        self._preamble = list(parameter_sets)
        self._recovery = Recovery()
        self._held: dict[int, bool] = {}  # frames past their deadline, and whether their packets are all there
        self._repaired: set[int] = set()
        self._frozen = 0  # pictures that were shown in place of ones which are yet to come out
        self._is_spoilt = False  # a frame was given up since the last keyframe, so that another pause gains nothing

    @property
    def lookahead(self) -> int:
        return min(self._recovery.lookahead, self._most_lookahead)

    def add(self, index: int, units: list[bytes]) -> None:
        self._recovery.add(index, units)

    def show(self, index: int, whole: bool) -> list[Shown]:
        self._recovery.recover(index + self.lookahead)
        self._held[index] = whole
        pictures = self._release(patient=self._recovery.has_parity and not self._starts_over(index))
        if self._held and not pictures:
            self._frozen += 1
            return [self.decoder.freeze(index)]
        return pictures

    def flush(self) -> list[Shown]:
        return self._release(patient=False) + self._due(self.decoder.flush())

    def _is_whole(self, index: int) -> bool:
        return self._held[index] or self._recovery.is_whole(index)

    def _starts_over(self, index: int) -> bool:
        return bool(self._types and self._is_whole(index) and self._types.is_entry_point(self._recovery.nals(index)))

    def _release(self, patient: bool) -> list[Shown]:
        pictures = []
        for index in list(self._held):
            whole, units = self._is_whole(index), self._recovery.nals(index)
            is_worth_waiting = not self._is_spoilt or bool(self._types and self._types.is_entry_point(units))
            if not whole and patient and is_worth_waiting and len(self._held) <= _MAX_HELD_FRAMES:
                break
            self._is_spoilt = not whole or (self._is_spoilt and not self._starts_over(index))
            del self._held[index]
            self._repaired.discard(index - _REMEMBERED_FRAMES)
            if self._recovery.is_repaired(index):
                self._repaired.add(index)
            if units:
                units, self._preamble = [*self._preamble, *units], []
            pictures += self.decoder.decode(index, annexb(units) if self._types else b"".join(units), whole)
        return self._due(pictures)

    def _due(self, pictures: list[Shown]) -> list[Shown]:
        due = pictures[self._frozen :]
        self._frozen -= len(pictures) - len(due)
        is_mended = (one.index in self._repaired and one.outcome == "decoded" for one in due)
        return [replace(one, outcome="repaired") if mended else one for one, mended in zip(due, is_mended, strict=True)]
