"""Which decoded pictures are references, and what a slice's lists name (8.2.4, 8.2.5).

Each kept picture has a mark, newest first. A short-term reference's mark is how far its frame_num lies before the next
frame's, a long-term reference's is `long_term(index)`, and any other picture's is NOT_A_REFERENCE. Marks hold no
absolute number, so a stream repeats a few of them and the results can be cached.
"""

from functools import lru_cache
from typing import NamedTuple

from twinref.core.codec.errors import StreamError
from twinref.core.codec.syntax.header_bits import BitReader

Marks = tuple[int, ...]
NOT_A_REFERENCE = 0

# memory_management_control_operation
_END, FREE_SHORT_TERM, FREE_LONG_TERM, MAKE_LONG_TERM, LIMIT_LONG_TERM, FREE_ALL, KEEP_AS_LONG_TERM = range(7)
_MOST_OPERATIONS = 66  # Each of 32 fields made long-term and freed, and two more.


class Operation(NamedTuple):
    kind: int
    old: int = NOT_A_REFERENCE  # the mark of the picture that it acts on
    new: int = NOT_A_REFERENCE


def long_term(index: int) -> int:
    return -1 - index


def read_long_term(data: BitReader) -> int:
    return long_term(data.unsigned("a long-term index", 16))


def read_marking(data: BitReader, is_idr: bool) -> tuple[Operation, ...]:
    """dec_ref_pic_marking (7.3.3.3). No operations mean the sliding window."""
    if is_idr:
        return (Operation(KEEP_AS_LONG_TERM, new=long_term(0)),) if data.bits(2) & 1 else ()
    operations: list[Operation] = []
    is_adaptive = data.flag()
    while is_adaptive and (kind := data.unsigned("memory_management_control_operation", 6)) != _END:
        old = new = NOT_A_REFERENCE
        if kind in (FREE_SHORT_TERM, MAKE_LONG_TERM):
            old = data.unsigned() + 1
        elif kind in (FREE_LONG_TERM, LIMIT_LONG_TERM):
            old = read_long_term(data)
        if kind in (MAKE_LONG_TERM, KEEP_AS_LONG_TERM):
            new = read_long_term(data)
        operations.append(Operation(kind, old, new))
        if len(operations) > _MOST_OPERATIONS:
            raise StreamError("a slice's reference marking does not end")
    return tuple(operations)


def starts_again(operations: tuple[Operation, ...]) -> bool:
    """Whether the frame counts afterwards as frame_num 0, like a keyframe."""
    return any(operation.kind == FREE_ALL for operation in operations)


def _applied(marks: Marks, operation: Operation) -> Marks:
    kind, old, new = operation
    if kind == FREE_ALL:
        return (NOT_A_REFERENCE,) * len(marks)
    if kind == LIMIT_LONG_TERM:
        return tuple(mark if mark > old else NOT_A_REFERENCE for mark in marks)
    if kind == KEEP_AS_LONG_TERM:
        return tuple(NOT_A_REFERENCE if mark == new else mark for mark in marks)
    return tuple(new if mark == old else NOT_A_REFERENCE if mark == new else mark for mark in marks)


@lru_cache(maxsize=256)
def marks_after(marks: Marks, operations: tuple[Operation, ...], capacity: int) -> Marks:
    """The marks once a reference frame has been decoded, with its own in front."""
    own = 1
    for operation in operations:
        marks = _applied(marks, operation)
        if operation.kind == KEEP_AS_LONG_TERM:
            own = operation.new
    # The sliding window. It also makes room where a lost frame's operations would have.
    room = max(capacity, 1) - 1
    staying = sorted(filter(None, marks), key=lambda mark: (mark > 0, abs(mark)))[:room]
    return own, *(mark + (mark > 0) if mark in staying else NOT_A_REFERENCE for mark in marks)


@lru_cache(maxsize=256)
def reference_list(marks: Marks, named: Marks, length: int) -> tuple[tuple[int, ...], bool]:
    """A list as distances, from the marks that its modification names, and whether all of those pictures exist."""
    default = sorted(filter(None, marks), key=lambda mark: (mark < 0, abs(mark)))
    entries = [*named, *(mark for mark in default if mark not in named)][:length]
    distances = [marks.index(mark) + 1 if mark in marks else 1 for mark in entries] or [1]
    # A list may be longer than there are references, if no macroblock uses its end.
    distances += distances[-1:] * (length - len(distances))
    return tuple(distances), bool(entries) and all(mark in marks for mark in named)
