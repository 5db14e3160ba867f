"""A block of levels in CABAC (7.3.5.3.3)."""

import numpy as np

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Table, i16, u8, u16
from twinref.core.codec.jit.ops import bit_length, load, mask_bits
from twinref.core.codec.syntax.cabac_tables import FIRST_8X8_CONTEXT
from twinref.core.codec.syntax.coder import (
    Coder,
    bypass,
    bypass_golomb,
    keep_registers,
    next_bypass,
    next_decision,
    registers_of,
    write_decision,
)

# ctxBlockCat, and by it the first and last scan position and the first context of each element (Table 9-40)
LUMA_DC, LUMA_AC, LUMA, CHROMA_DC, CHROMA_AC, LUMA_8X8 = range(6)
FIRST_POSITION = Table(u8, [0, 1, 0, 0, 1, 0])
LAST_POSITION = Table(u8, [15, 15, 15, 3, 15, 63])
CODED_FLAG = Table(u8, [85, 89, 93, 97, 101])
_FIRST_SIGNIFICANT, _LAST_AFTER_SIGNIFICANT = np.array([105, 120, 134, 149, 152]), 61
LEVEL = Table(u16, [227, 237, 247, 257, 266, FIRST_8X8_CONTEXT + 27])

# fmt: off
# Table 9-43
_SIGNIFICANT_8X8 = np.array([
    0, 1, 2, 3, 4, 5, 5, 4, 4, 3, 3, 4, 4, 4, 5, 5, 4, 4, 4, 4, 3, 3, 6, 7, 7, 7, 8, 9, 10, 9, 8, 7,
    7, 6, 11, 12, 13, 11, 6, 7, 8, 9, 14, 10, 9, 8, 6, 11, 12, 13, 11, 6, 9, 14, 10, 9, 11, 12, 13, 11, 14, 10, 12, 0,
])
# fmt: on
_LAST_8X8 = np.repeat(range(9), [1, 15, 16, 8, 8, 4, 4, 4, 4])
_SIGNIFICANT_4X4 = (_FIRST_SIGNIFICANT - FIRST_POSITION.values[:LUMA_8X8])[:, None] + np.arange(64).clip(max=15)
# The contexts of significant_coeff_flag and last_significant_coeff_flag, by category and scan position
SIGNIFICANT_CONTEXT = Table(u16, [*_SIGNIFICANT_4X4, FIRST_8X8_CONTEXT + 3 + _SIGNIFICANT_8X8])
LAST_CONTEXT = Table(u16, [*(_SIGNIFICANT_4X4 + _LAST_AFTER_SIGNIFICANT), FIRST_8X8_CONTEXT + 18 + _LAST_8X8])
LEVEL_PREFIX = 15


@inline
def above_one_context(category: int, ones: int, larger: int) -> int:
    """By how many levels of size one, and how many larger ones, came before in the block (9.3.3.1.3)."""
    return int(LEVEL[category]) + (0 if larger else min(ones + 1, 4))


@inline
def size_context(category: int, larger: int) -> int:
    return int(LEVEL[category]) + 5 + min(larger, 4 - (category == CHROMA_DC))


@kernel
def read_cabac_block(coder: Coder, category: int, levels: Ptr[i16]) -> int:
    """Returns how many levels are not zero. `levels` starts as zeros."""
    position, final = FIRST_POSITION[category], LAST_POSITION[category]
    significant, ending = SIGNIFICANT_CONTEXT[category], LAST_CONTEXT[category]
    registers, present = registers_of(coder), 0
    while position < final:
        is_present, registers = next_decision(coder, registers, significant[position])
        if is_present:
            is_last, registers = next_decision(coder, registers, ending[position])
            if is_last:
                break
            present |= 1 << position
        position += 1
    present |= 1 << position
    ones = larger = 0
    while present:
        position = bit_length(present) - 1
        present ^= 1 << position
        size = 1
        is_more, registers = next_decision(coder, registers, above_one_context(category, ones, larger))
        if is_more:
            context = size_context(category, larger)
            while is_more:
                size += 1
                if size == LEVEL_PREFIX:
                    keep_registers(coder, registers)
                    size += bypass_golomb(coder, 0, 0)
                    registers = registers_of(coder)
                    break
                is_more, registers = next_decision(coder, registers, context)
            larger += 1
        else:
            ones += 1
        is_negative, registers = next_bypass(coder, registers)
        levels[position] = (size ^ -is_negative) + is_negative
    keep_registers(coder, registers)
    return ones + larger


@kernel
def write_cabac_block(coder: Coder, category: int, levels: Ptr[i16]) -> int:
    """Returns how many levels are not zero, which must be at least one."""
    present = mask_bits(load(levels, 64) != 0) if category == LUMA_8X8 else mask_bits(load(levels, 16) != 0)
    first, last = FIRST_POSITION[category], bit_length(present) - 1
    significant, ending = SIGNIFICANT_CONTEXT[category], LAST_CONTEXT[category]
    for position in range(first, min(last + 1, LAST_POSITION[category])):
        write_decision(coder, significant[position], (present >> position) & 1)
        if (present >> position) & 1:
            write_decision(coder, ending[position], position == last)
    ones = larger = 0
    while present:
        position = bit_length(present) - 1
        present ^= 1 << position
        size = abs(levels[position])
        write_decision(coder, above_one_context(category, ones, larger), size > 1)
        if size == 1:
            ones += 1
        else:
            for reached in range(2, min(size + 1, LEVEL_PREFIX)):
                write_decision(coder, size_context(category, larger), size > reached)
            if size >= LEVEL_PREFIX:
                bypass_golomb(coder, 0, size - LEVEL_PREFIX)
            larger += 1
        bypass(coder, levels[position] < 0)
    return ones + larger
