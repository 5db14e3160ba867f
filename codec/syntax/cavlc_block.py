"""A block of levels in CAVLC (7.3.5.3.2, 9.2)."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Table, i16, i64, u8
from twinref.core.codec.jit.ops import bit_length, local
from twinref.core.codec.syntax.cabac_block import CHROMA_DC, FIRST_POSITION, LAST_POSITION
from twinref.core.codec.syntax.cavlc_tables import (
    CHROMA_DC_TOKEN_BOOK,
    CHROMA_DC_ZEROS_BOOK,
    LONGEST_WORD,
    NO_SYMBOL,
    RUN_BEFORE_BOOK,
    SUFFIX_BITS,
    SYMBOL,
    TOTAL_ZEROS_BOOK,
    WORD,
    WORD_LENGTH,
)
from twinref.core.codec.syntax.coder import READ, Coder, bits, checked, peek

MAX_LEVEL = 2063  # The largest size that the Main profile's level_prefix of 15 can always express.
_TOKEN_BOOK = Table(u8, [0, 0, 1, 1, 2, 2, 2, 2, 3])


@kernel
def _symbol(coder: Coder, book: int, value: int) -> int:
    if coder.mode != READ:
        bits(coder, WORD_LENGTH[book][value], WORD[book][value])
        return value
    ahead = peek(coder)
    zeros = min(32 - bit_length(ahead), LONGEST_WORD)
    suffix = (ahead >> (31 - zeros - SUFFIX_BITS)) & ((1 << SUFFIX_BITS) - 1)
    value = checked(coder, SYMBOL[book][zeros][suffix], 0, NO_SYMBOL - 1)
    coder.position += WORD_LENGTH[book][value]
    return value


@inline
def _level_code(coder: Coder, suffix_length: int, code: int) -> int:
    """levelCode of 9.2.2.1"""
    escape = 15 << max(suffix_length, 1)
    if coder.mode == READ:
        prefix = checked(coder, 32 - bit_length(peek(coder)), 0, 19)
    else:
        prefix = 15 if code >= escape else min(code >> suffix_length, 14)
    bits(coder, prefix + 1, 1)
    if prefix >= 15:
        base, length = escape + (1 << (prefix - 3)) - 4096, prefix - 3
    else:
        base, length = prefix << suffix_length, 4 if prefix == 14 and suffix_length == 0 else suffix_length
    return base + bits(coder, length, code - base)


@inline
def _code_values(coder: Coder, values: Ptr[i64], count: int, ones: int) -> None:
    suffix_length = int(count > 10 and ones < 3)
    for index in range(count):
        value = values[index]
        if index < ones:
            values[index] = 1 - 2 * bits(coder, 1, value < 0)
            continue
        known_above_one = 2 * (index == ones and ones < 3)
        code = 2 * abs(value) - 2 + (value < 0) - known_above_one
        code = _level_code(coder, suffix_length, code) + known_above_one
        size = (code >> 1) + 1
        values[index] = -size if code & 1 else size
        suffix_length = max(suffix_length, 1)
        if size > 3 << (suffix_length - 1) and suffix_length < 6:
            suffix_length += 1


@kernel
def code_cavlc_block(coder: Coder, category: int, levels: Ptr[i16], expected: int) -> int:
    """Returns how many levels are not zero. `expected` is nC. For reading, `levels` starts as zeros."""
    first = FIRST_POSITION[category]
    capacity = LAST_POSITION[category] + 1 - first
    values, places = local(i64, 16), local(i64, 17)
    count = ones = 0
    for place in range(capacity - 1, -1, -1):
        value = levels[first + place]
        if value:
            ones += ones == count and ones < 3 and abs(value) == 1
            values[count], places[count] = value, place
            count += 1
    for unused in range(count, 16):
        values[unused] = places[unused] = 0
    book = CHROMA_DC_TOKEN_BOOK if category == CHROMA_DC else _TOKEN_BOOK[min(expected, 8)]
    token = _symbol(coder, book, 4 * count + ones)
    count = checked(coder, token >> 2, 0, capacity)
    if count == 0:
        return 0
    _code_values(coder, values, count, token & 3)
    zeros = 0
    if count < capacity:
        book = (CHROMA_DC_ZEROS_BOOK if category == CHROMA_DC else TOTAL_ZEROS_BOOK) + count - 1
        zeros = checked(coder, _symbol(coder, book, places[0] + 1 - count), 0, capacity - count)
    for index in range(count):
        levels[first + zeros + count - 1 - index] = values[index]
        if zeros and index + 1 < count:
            run = _symbol(coder, RUN_BEFORE_BOOK + min(zeros, 7) - 1, places[index] - places[index + 1] - 1)
            zeros -= checked(coder, run, 0, zeros)
    return count
