"""Bits and bins: plain and Exp-Golomb codes (9.1), and the CABAC engine (9.3).

Each function takes the value to write and returns the value that was written or read.
"""

from typing import Annotated

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Struct, i64, u8
from twinref.core.codec.jit.ops import bit_length, choose, swap_bytes, unlikely, view
from twinref.core.codec.macroblock import clamp
from twinref.core.codec.syntax.cabac_tables import BIN_COST, BIT, CONTEXTS, INITIAL_STATES, LPS_PLACE, TRANSITIONS

READ, WRITE, COUNT = range(3)

READ_PADDING = 24  # Bytes after the data, which let a reader fetch several at once.
RANGE_BITS = 9

# A reader's range, window and spare bits. The first two are shifted up by LPS_PLACE, with the spare bits below.
# Passed by value, they stay in registers through a run of bins.
Registers = tuple[int, int, int]


class Coder(Struct):
    mode: i64
    cabac: i64
    fixed_blocks: i64  # writing and counting: every inter macroblock spells out four 8x8 partitions
    data: Ptr[u8]
    end: i64  # reading: the bit position of rbsp_stop_one_bit
    position: i64  # in bits
    failed: i64  # sticky, so that it is checked once for each macroblock
    cost: i64  # counting: in BITs
    window: i64  # bits in transit between the data and the coder
    spare: i64  # how many the window holds beyond the arithmetic coder's register
    range: i64
    held: i64  # writing: the last byte, which a carry may still change, or -1
    held_ones: i64  # and how many 0xFF bytes follow it
    qp: i64
    qp_changed: i64
    skip_run: i64
    states: Annotated[Ptr[u8], CONTEXTS]


@inline
def checked(coder: Coder, value: int, low: int, high: int) -> int:
    """Every parsed value that becomes an index passes through here."""
    if low <= value <= high:
        return value
    coder.failed = 1
    return low


@inline
def peek(coder: Coder) -> int:
    """The next 32 bits."""
    if coder.position > coder.end + 64:
        coder.failed = 1
        return 0
    data = coder.data + (coder.position >> 3)
    return (swap_bytes(view(data, i64)[0]) >> (32 - (coder.position & 7))) & 0xFFFFFFFF


@inline
def _put_byte(coder: Coder, byte: int) -> None:
    coder.data[coder.position >> 3] = byte
    coder.position += 8


@kernel
def bits(coder: Coder, count: int, value: int) -> int:
    if coder.mode == READ:
        value = peek(coder) >> (32 - count)
        coder.position += count
    elif coder.mode == COUNT:
        coder.cost += count * BIT
    else:
        coder.window = coder.window << count | value
        coder.spare += count
        while coder.spare >= 8:
            coder.spare -= 8
            _put_byte(coder, coder.window >> coder.spare)
    return value


@kernel
def unsigned(coder: Coder, value: int) -> int:
    """ue(v)"""
    zeros = checked(coder, 32 - bit_length(peek(coder)), 0, 24) if coder.mode == READ else bit_length(value + 1) - 1
    bits(coder, zeros, 0)
    return bits(coder, zeros + 1, value + 1) - 1


@inline
def fold_sign(value: int) -> int:
    """Table 9-3"""
    return 2 * value - 1 if value > 0 else -2 * value


@inline
def unfold_sign(code: int) -> int:
    return (code + 1) >> 1 if code & 1 else -(code >> 1)


@inline
def align(coder: Coder, filler: int) -> None:
    count = -(coder.position + (coder.spare if coder.mode == WRITE else 0)) & 7
    bits(coder, count, filler * ((1 << count) - 1))


@kernel
def reset_contexts(coder: Coder, table: int, qp: int) -> None:
    """9.3.1.1"""
    for context in range(CONTEXTS):
        slope, offset = INITIAL_STATES[table][context][0], INITIAL_STATES[table][context][1]
        state = clamp(((slope * qp) >> 4) + offset, 1, 126)
        coder.states[context] = 2 * (63 - state) if state <= 63 else 2 * (state - 64) + 1


@inline
def registers_of(coder: Coder) -> Registers:
    return coder.range, coder.window, coder.spare


@inline
def keep_registers(coder: Coder, registers: Registers) -> None:
    coder.range, coder.window, coder.spare = registers


@inline
def _shifted_in(coder: Coder, width: int, window: int, spare: int, shift: int) -> Registers:
    """Leaves at least one spare bit."""
    window, spare = window << shift, spare - shift
    if unlikely(spare <= 0):
        window |= peek(coder) << (LPS_PLACE - 32 - spare)
        coder.position += 32
        spare += 32
    return width, window, spare


@kernel
def start_engine(coder: Coder) -> None:
    """9.3.1.2 and 9.3.4.1, at a byte boundary."""
    if coder.mode == READ:
        keep_registers(coder, _shifted_in(coder, 510 << LPS_PLACE, 0, 0, RANGE_BITS))
        coder.window = checked(coder, coder.window, 0, coder.range - 1)
    else:
        coder.range, coder.window, coder.spare, coder.held, coder.held_ones = 510, 0, -1, -1, 0


@inline
def next_decision(coder: Coder, registers: Registers, context: int) -> tuple[int, Registers]:
    """9.3.3.2.1"""
    width, window, spare = registers
    state = coder.states[context]
    transition = TRANSITIONS[state]
    lps_width = (transition << ((width >> (LPS_PLACE + 3)) & 24)) & (0xFF << LPS_PLACE)
    mps_width = width - lps_width
    is_mps = window < mps_width
    width, window = choose(is_mps, mps_width, lps_width), choose(is_mps, window, window - mps_width)
    coder.states[context] = choose(is_mps, transition, transition >> 8)
    shift = LPS_PLACE + RANGE_BITS - bit_length(width)
    return choose(is_mps, state, ~state) & 1, _shifted_in(coder, width << shift, window, spare, shift)


@inline
def next_bypass(coder: Coder, registers: Registers) -> tuple[int, Registers]:
    """9.3.3.2.3"""
    width, window, spare = registers
    rest = window - (width >> 1)
    return int(rest >= 0), _shifted_in(coder, width, choose(rest >= 0, rest, window), spare, 1)


@inline
def _release_held(coder: Coder, carry: int) -> None:
    if coder.held >= 0:
        _put_byte(coder, coder.held + carry)
    while coder.held_ones:
        _put_byte(coder, 0xFF + carry)
        coder.held_ones -= 1


@kernel
def _emit_bytes(coder: Coder) -> None:
    while coder.spare >= 8:
        kept = coder.spare + 2
        byte = coder.window >> kept
        coder.window &= (1 << kept) - 1
        coder.spare -= 8
        if byte == 0xFF:
            coder.held_ones += 1
        else:
            _release_held(coder, byte >> 8)
            coder.held = byte & 0xFF


@inline
def _shift_out(coder: Coder, shift: int) -> None:
    coder.window <<= shift
    coder.spare += shift
    if coder.spare >= 8:
        _emit_bytes(coder)


@inline
def write_decision(coder: Coder, context: int, bin_value: int) -> None:
    """9.3.4.2"""
    state = coder.states[context]
    transition = TRANSITIONS[state]
    lps_width = (transition >> (LPS_PLACE - ((coder.range >> 3) & 24))) & 0xFF
    mps_width = coder.range - lps_width
    is_mps = (state & 1) == bin_value
    coder.states[context] = choose(is_mps, transition, transition >> 8)
    coder.window += choose(is_mps, 0, mps_width)
    width = choose(is_mps, mps_width, lps_width)
    shift = RANGE_BITS - bit_length(width)
    coder.range = width << shift
    _shift_out(coder, shift)


@kernel
def _write_decision(coder: Coder, context: int, bin_value: int) -> None:
    write_decision(coder, context, bin_value)


@inline
def decision(coder: Coder, context: int, bin_value: int) -> int:
    """Counting leaves the contexts as they are, so that a cost does not depend on what was counted before."""
    if coder.mode == READ:
        bin_value, registers = next_decision(coder, registers_of(coder), context)
        keep_registers(coder, registers)
    elif coder.mode == COUNT:
        coder.cost += BIN_COST[coder.states[context] ^ bin_value]
    else:
        _write_decision(coder, context, bin_value)
    return bin_value


@inline
def bypass(coder: Coder, bin_value: int) -> int:
    if coder.mode == READ:
        bin_value, registers = next_bypass(coder, registers_of(coder))
        keep_registers(coder, registers)
    elif coder.mode == COUNT:
        coder.cost += BIT
    else:
        coder.window = 2 * coder.window + bin_value * coder.range
        coder.spare += 1
        _shift_out(coder, 0)
    return bin_value


@kernel
def bypass_golomb(coder: Coder, order: int, value: int) -> int:
    """The k-th order Exp-Golomb suffix of 9.3.2.3."""
    base = 0
    while order < 18 and bypass(coder, value - base >= 1 << order):
        base += 1 << order
        order += 1
    rest = 0
    for place in range(order - 1, -1, -1):
        rest |= bypass(coder, ((value - base) >> place) & 1) << place
    return base + rest


@inline
def read_termination(coder: Coder) -> int:
    """9.3.3.2.4"""
    width = coder.range - (2 << LPS_PLACE)
    if coder.window >= width:
        coder.position -= coder.spare
        coder.spare = 0
        return 1
    shift = LPS_PLACE + RANGE_BITS - bit_length(width)
    keep_registers(coder, _shifted_in(coder, width << shift, coder.window, coder.spare, shift))
    return 0


@kernel
def terminate(coder: Coder, bin_value: int) -> int:
    """9.3.4.5. After a 1 the coder is back to plain bits, and has dealt with the stop bit."""
    if coder.mode != WRITE:
        return read_termination(coder) if coder.mode == READ else bin_value
    coder.range -= 2
    shift = RANGE_BITS - bit_length(coder.range)
    if bin_value:
        coder.window = (coder.window + coder.range) | 1
        _shift_out(coder, 10 + (-(coder.spare + 10) & 7))
        _release_held(coder, 0)
        coder.window = 0
    else:
        coder.range <<= shift
        _shift_out(coder, shift)
    return bin_value
