"""x264's streams with other headers, for the features that no encoder at hand uses. FFmpeg says what they mean."""

import random
from dataclasses import dataclass, field

from twinref.core.codec.nal import IDR_SLICE, PPS, SLICE, SPS, is_slice, make_nal, nal_payload, nal_type
from twinref.core.codec.syntax.header_bits import BitReader, BitWriter
from twinref.core.codec.syntax.parameter_sets import ParameterSets
from twinref.core.codec.syntax.slice_header import CodedSlice

# Its slices use at most two references, of the five that its parameter sets allow.
FOR_MARKING = "ref=2:dpb-size=5:weightp=0:scenecut=0:crf=30:partitions=all"
LONG_TERM_PLACES = 3


def sets_of(unit):
    sets = ParameterSets()
    for nal in unit:
        if nal_type(nal) in (SPS, PPS):
            sets = sets.updated(nal)
    return sets


@dataclass
class Buffer:
    """The encoder's view of its references. It picks valid operations by chance."""

    chance: random.Random
    capacity: int
    number: int = 1  # frame_num of the next frame, without wrapping
    short: list[int] = field(default_factory=lambda: [0])
    long: set[int] = field(default_factory=set)
    places: int = 0

    def write_changes(self, out, length):
        names = [(False, number) for number in self.short] + [(True, index) for index in sorted(self.long)]
        length = min(length, len(names))
        chosen, last = self.chance.sample(names, self.chance.randint(0, length)), self.number
        out.flags(bool(chosen))
        for is_long, value in chosen:
            out.unsigned(*((2, value) if is_long else (int(value > last), abs(value - last) - 1)))
            last = last if is_long else value
        if chosen:
            out.unsigned(3)

    def _free_one(self):
        if self.long and (not self.short or self.chance.random() < 0.4):
            self.long.remove(index := self.chance.choice(sorted(self.long)))
            return [2, index]
        self.short.remove(number := self.chance.choice(self.short))
        return [1, self.number - number - 1]

    def marking(self):
        roll, operations = self.chance.random(), []
        is_full = len(self.short) + len(self.long) == self.capacity
        if roll < 0.3 and self.short and self.number - self.short[0] < 10:
            self.short = [*self.short[is_full:], self.number]
            return []
        if self.places < LONG_TERM_PLACES or (roll < 0.4 and len(self.short) > 1):
            self.places = 1 if self.places == LONG_TERM_PLACES else LONG_TERM_PLACES
            self.long &= set(range(self.places))
            operations += [4, self.places]
        if self.short and self.number - self.short[0] >= 10:  # before frame_num comes round to it
            operations += [1, self.number - self.short.pop(0) - 1]
        index = self.chance.randrange(self.places)
        if roll > 0.8 and len(self.short) > 1:
            operations += [3, self.number - self.short.pop(self.chance.randrange(len(self.short))) - 1, index]
            self.long.add(index)
        if len(self.short) + len(self.long) == self.capacity:
            operations += self._free_one()
        if 0.65 < roll <= 0.8 and self.short:
            self.long.add(index)
            return [*operations, 6, index]
        self.short.append(self.number)
        return operations


def _joined(header, part, priority):
    """A new header before a slice's CABAC data."""
    spare = -header.length % 8
    header.bits(spare, (1 << spare) - 1)
    data = header.value.to_bytes(header.length // 8) + part.payload[-(-part.data_position // 8) :]
    return make_nal(SLICE if part.header.idr_id is None else IDR_SLICE, data, priority)


def _with_header(part, frame_num, write_changes, operations, is_reference):
    header, out = part.header, BitWriter()
    out.unsigned(header.first, header.kind, 0)
    out.bits(header.sequence.frame_num_bits, frame_num % (1 << header.sequence.frame_num_bits))
    out.flags(1)
    out.unsigned(len(header.lists[0]) - 1)
    write_changes(out, len(header.lists[0]))
    if is_reference:
        out.flags(bool(operations))
        out.unsigned(*operations, *[0] * bool(operations))
    out.unsigned(header.context_table)
    out.signed(header.qp - header.pictures.qp, 0, 0, 0)
    return _joined(out, part, 2 * is_reference)


def remarked(units, seed, restarts_at=None):
    """A CABAC stream made with FOR_MARKING, with random marking, list modification and non-reference frames."""
    sets, chance = sets_of(units[0]), random.Random(seed)
    buffer, was_reference = Buffer(chance, sets.latest.references), True
    result = [units[0]]
    for index, unit in enumerate(units[1:], 1):
        is_reference = index < 4 or not was_reference or index == restarts_at or chance.random() < 0.8
        before = Buffer(chance, 0, buffer.number, list(buffer.short), set(buffer.long))
        operations = buffer.marking() if is_reference else []
        buffer.number += is_reference
        if index == restarts_at:
            operations, buffer = [5], Buffer(chance, buffer.capacity)
        parts = [CodedSlice.from_nal(nal, sets) for nal in unit if is_slice(nal)]
        result.append(
            [_with_header(one, before.number, before.write_changes, operations, is_reference) for one in parts]
        )
        was_reference = is_reference
    return result


def with_cr_offset(units, offset):
    """A High profile stream with another second_chroma_qp_index_offset."""

    def rewritten(nal):
        payload, out = nal_payload(nal), BitWriter()
        length = 8 * len(payload) - (payload[-1] & -payload[-1]).bit_length()
        old = BitWriter()
        old.signed(sets_of([nal]).pictures[0].chroma_qp_offset)
        out.bits(length - old.length, BitReader(payload).bits(length - old.length))
        out.signed(offset)
        return make_nal(PPS, out.finish())

    return [[rewritten(nal) if nal_type(nal) == PPS else nal for nal in unit] for unit in units]


def with_orders(units, orders):
    """A CABAC stream with these 4-bit picture order counts, and no VUI to say whether it reorders."""
    sets, out = sets_of(units[0]), BitWriter()
    sequence = sets.latest
    out.bits(32, 0x64001E << 8 | 0b10101100)  # High, level 3; set 0, 4:2:0, 8 bits, no scaling lists
    out.unsigned(sequence.frame_num_bits - 4, 0, 0, sequence.references)
    out.flags(0)
    out.unsigned(sequence.columns - 1, sequence.rows - 1)
    out.flags(1, 1, 0, 0)

    def rewritten(nal, order):
        if not is_slice(nal):
            return make_nal(SPS, out.finish()) if nal_type(nal) == SPS else nal
        part, new = CodedSlice.from_nal(nal, sets), BitWriter()
        old = BitReader(part.payload)
        new.unsigned(old.unsigned(), old.unsigned(), old.unsigned())
        new.bits(sequence.frame_num_bits, old.bits(sequence.frame_num_bits))
        if part.header.idr_id is not None:
            new.unsigned(old.unsigned())
        new.bits(4, order)
        new.bits(rest := part.data_position - old.position, old.bits(rest))
        return _joined(new, part, nal[0] >> 5)

    return [[rewritten(nal, order) for nal in unit] for unit, order in zip(units, orders, strict=True)]
