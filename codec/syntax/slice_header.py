"""The slice header (7.3.3).

A list entry is a distance: how many reference pictures back. No state is needed to read a header, whatever was lost
before it, so its lists are those that the sliding window would give. For other marking, see marking.py.
"""

import struct
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.errors import StreamError, UnsupportedStream
from twinref.core.codec.macroblock import B_SLICE, I_SLICE, MAX_QP, MAX_REFERENCES, P_SLICE, Slice
from twinref.core.codec.nal import DATA_PARTITIONS, IDR_SLICE, Truncated, nal_payload, nal_type
from twinref.core.codec.syntax.cabac_tables import I_SLICE_STATES
from twinref.core.codec.syntax.header_bits import BitReader, BitWriter, Remembered
from twinref.core.codec.syntax.marking import Marks, Operation, read_long_term, read_marking, reference_list
from twinref.core.codec.syntax.parameter_sets import REORDERING, ParameterSets, PictureSet, SequenceSet
from twinref.core.codec.syntax.scaling_lists import lists_in_force

Lists = tuple[tuple[int, ...], tuple[int, ...]]
EntryWeights = tuple[tuple[int, int], ...]  # (weight, offset) of each plane

_LONG_TERM_CHANGE, _END_OF_CHANGES = 2, 3  # modification_of_pic_nums_idc
_WORD, _FIRST_FIELD, _QP_FIELD = struct.Struct("q"), Slice.offset_of("first"), Slice.offset_of("qp")


@dataclass(frozen=True)
class Weights:
    luma_shift: int
    chroma_shift: int
    entries: tuple[tuple[EntryWeights, ...], ...]  # by list and index

    @classmethod
    def eighths(cls, first: int, lists: Lists) -> "Weights":
        """Two hypotheses mixed first : 8 - first. The standard halves their sum, so the denominator is 4."""
        weights = (first, 8 - first)
        return cls(2, 2, tuple((((weight, 0),) * 3,) * len(one) for weight, one in zip(weights, lists, strict=True)))


class SliceHeader(NamedTuple):
    sequence: SequenceSet
    pictures: PictureSet
    qp: int
    lists: Lists = ((), ())
    first: int = 0
    frame_num: int = 0
    idr_id: int | None = None
    weights: Weights | None = None
    context_table: int = 0  # cabac_init_idc
    is_reference: bool = True
    filter: tuple[int, int, int] = (0, 0, 0)  # disable_deblocking_filter_idc and the two offsets
    # The rest is only read.
    named: tuple[Marks, Marks] = ((), ())  # the pictures that each list's modification puts first
    marking: tuple[Operation, ...] = ()
    order: int = 0  # pic_order_cnt_lsb

    @property
    def kind(self) -> int:
        return B_SLICE if self.lists[1] else P_SLICE if self.lists[0] else I_SLICE

    @property
    def initial_states(self) -> int:
        return I_SLICE_STATES if self.kind == I_SLICE else self.context_table

    def describe(self, slices: NDArray[Any], index: int) -> None:
        """Fills one of a frame's `Slice` records."""
        sequence, memory, start = self.sequence, slices.view(np.uint8).data, index * Slice.dtype.itemsize
        record = _record(self.pictures, sequence, self.kind, self.filter, self.lists, self.weights)
        memory[start : start + len(record)] = record
        _WORD.pack_into(memory, start + _FIRST_FIELD, self.first)
        _WORD.pack_into(memory, start + _QP_FIELD, self.qp)

    def write(self) -> BitWriter:
        """For parameter sets as our encoder writes them."""
        out, used = BitWriter(), [distances for distances in self.lists if distances]
        out.unsigned(self.first, self.kind, self.pictures.id)
        out.bits(self.sequence.frame_num_bits, self.frame_num)
        if self.idr_id is not None:
            out.unsigned(self.idr_id)
        out.bits(self.sequence.order_bits, 2 * self.frame_num % (1 << self.sequence.order_bits))
        if self.kind == B_SLICE:
            out.flags(1)  # direct_spatial_mv_pred_flag
        if used:
            lengths = tuple(map(len, used))
            out.flags(lengths != self.pictures.list_lengths[: len(used)])
            if out.value & 1:
                out.unsigned(*(length - 1 for length in lengths))
        for side, distances in enumerate(used):
            _write_list(out, distances, side, self.sequence.frame_num_bits)
        if self.weights:
            _write_weights(out, self.weights)
        out.bits(1 if self.idr_id is None else 2, 0)  # dec_ref_pic_marking: the sliding window
        if self.pictures.cabac and used:
            out.unsigned(self.context_table)
        out.signed(self.qp - self.pictures.qp)
        return out


@lru_cache(maxsize=256)
def _record(
    pictures: PictureSet, sequence: SequenceSet, kind: int, filter_fields: tuple[int, int, int], lists: Lists,
    weights: Weights | None,
) -> bytes:  # fmt: skip
    records = np.zeros(1, Slice.dtype)
    record, cb_offset, cr_offset = records[0], pictures.chroma_qp_offset, pictures.cr_qp_offset
    record["kind"], record["constrained_intra"] = kind, pictures.constrained_intra
    record["transform_8x8"] = pictures.transform_8x8
    record["splits_halves"] = sequence.order_type == 0  # See `SequenceSet.for_openh264`.
    record["chroma_qp_offset"] = cb_offset, cb_offset if cr_offset is None else cr_offset
    if scaling := lists_in_force(sequence.scaling, pictures.scaling):
        small, large = np.split(np.frombuffer(scaling, np.uint8), [6 * 16])
        record["has_scaling_lists"] = 1
        record["scaling_4x4"], record["scaling_8x8"] = small.reshape(2, 3, 16), large.reshape(2, 64)
    record["filter_mode"], record["alpha_offset"], record["beta_offset"] = filter_fields
    for side, distances in enumerate(lists):
        record["list_length"][side] = len(distances)
        record["distance"][side, : len(distances)] = distances
    if weights:
        record["weighted"], record["weight_shift"] = 1, (weights.luma_shift, weights.chroma_shift)
        for side, entries in enumerate(weights.entries):
            for index, planes in enumerate(entries):
                record["weights"][side, index], record["offsets"][side, index] = zip(*planes, strict=True)
    return records.tobytes()


def _write_list(out: BitWriter, distances: tuple[int, ...], side: int, frame_num_bits: int) -> None:
    # The default list 1 depends on how many references there are, so it is always spelt out.
    is_default = side == 0 and distances == tuple(range(1, len(distances) + 1))
    out.flags(not is_default)
    if not is_default:
        for before, distance in zip((0, *distances), distances, strict=False):
            out.unsigned(distance < before, (abs(distance - before) - 1) % (1 << frame_num_bits))
        out.unsigned(_END_OF_CHANGES)


def _read_changes(data: BitReader, length: int, frame_num_bits: int) -> Marks:
    """ref_pic_list_modification, as the marks of the pictures that it names (8.2.4.3)."""
    if not data.flag():
        return ()
    named: list[int] = []
    distance = 0
    while (change := data.unsigned("modification_of_pic_nums_idc", 3)) != _END_OF_CHANGES:
        if change == _LONG_TERM_CHANGE:
            named.append(read_long_term(data))
        else:
            distance = (distance + (data.unsigned() + 1) * (1 - 2 * change)) % (1 << frame_num_bits)
            named.append(distance)
        if not named[-1] or len(named) > length:
            raise StreamError("a reference list names a picture that cannot exist")
    return tuple(named)


@lru_cache(maxsize=256)
def _sliding_list(named: Marks, length: int) -> tuple[int, ...]:
    return reference_list(tuple(range(1, MAX_REFERENCES + 1)), named, length)[0]


def _write_weights(out: BitWriter, weights: Weights) -> None:
    out.unsigned(weights.luma_shift, weights.chroma_shift)
    for entries in weights.entries:
        for luma, cb, cr in entries:
            out.flags(1)
            out.signed(*luma)
            out.flags(1)
            out.signed(*cb, *cr)


def _read_weights(data: BitReader, lists: Lists) -> Weights | None:
    shifts = data.unsigned("luma_log2_weight_denom", 7), data.unsigned("chroma_log2_weight_denom", 7)
    neutral = ((1 << shifts[0], 0), (1 << shifts[1], 0), (1 << shifts[1], 0))

    def pairs(defaults: EntryWeights) -> EntryWeights:
        if not data.flag():
            return defaults
        return tuple((data.signed("a weight", 128), data.signed("an offset", 128)) for _ in defaults)

    entries = tuple(tuple(pairs(neutral[:1]) + pairs(neutral[1:]) for _ in distances) for distances in lists)
    return None if all(entry == neutral for one in entries for entry in one) else Weights(*shifts, entries)


def _read_order(data: BitReader, sequence: SequenceSet, pictures: PictureSet) -> int:
    if sequence.order_type == 2:
        return 0
    order = data.bits(sequence.order_bits)
    for _ in range(sequence.has_order_deltas + (pictures.has_bottom_order and sequence.order_bits > 0)):
        data.signed()
    if sequence.has_order_deltas and pictures.has_bottom_order:
        data.signed()
    return order


def _check_b_slice(data: BitReader, sequence: SequenceSet, pictures: PictureSet) -> None:
    if not sequence.keeps_order:
        raise UnsupportedStream(REORDERING)
    if not data.flag():
        raise UnsupportedStream("temporal direct prediction")
    if not sequence.has_direct_8x8:
        raise UnsupportedStream("direct prediction of 4x4 blocks")
    if pictures.bipred_weighting > 1:
        raise UnsupportedStream("implicit weights")


def _read_lists(
    data: BitReader, kind: int, sequence: SequenceSet, pictures: PictureSet
) -> tuple[Lists, tuple[Marks, Marks]]:
    if kind == I_SLICE:
        return ((), ()), ((), ())
    if kind == B_SLICE:
        _check_b_slice(data, sequence, pictures)
    sides = 1 + (kind == B_SLICE)
    lengths = [1 + data.unsigned() for _ in range(sides)] if data.flag() else pictures.list_lengths[:sides]
    if max(lengths) > MAX_REFERENCES:
        raise StreamError(f"a reference list is longer than {MAX_REFERENCES}")
    first = _read_changes(data, lengths[0], sequence.frame_num_bits)
    if kind == P_SLICE:
        return (_sliding_list(first, lengths[0]), ()), (first, ())
    second = _read_changes(data, lengths[1], sequence.frame_num_bits)
    if len(second) < lengths[1]:
        raise UnsupportedStream("B-frames with a default second reference list")
    return (_sliding_list(first, lengths[0]), _sliding_list(second, lengths[1])), (first, second)


def _read_prediction(
    data: BitReader, sequence: SequenceSet, pictures: PictureSet, kind: int, is_idr: bool, is_reference: bool
) -> tuple[Lists, tuple[Marks, Marks], Weights | None, tuple[Operation, ...], int]:
    lists, named = _read_lists(data, kind, sequence, pictures)
    has_weights = (pictures.weighted_p, pictures.bipred_weighting == 1, False)[kind]
    weights = _read_weights(data, lists) if has_weights else None
    marking = read_marking(data, is_idr) if is_reference else ()
    context_table = data.unsigned("cabac_init_idc", 2) if pictures.cabac and kind != I_SLICE else 0
    return lists, named, weights, marking, context_table


def _read_filter(data: BitReader) -> tuple[int, int, int]:
    if (mode := data.unsigned("disable_deblocking_filter_idc", 2)) == 1:
        return mode, 0, 0
    return mode, 2 * data.signed("slice_alpha_c0_offset", 6), 2 * data.signed("slice_beta_offset", 6)


# A stream repeats these two parts of the header, and they would take most of the time spent in Python.
_remembered_filters: Remembered[tuple[int, int, int]] = {}


@lru_cache(maxsize=32)
def _remembered_predictions(*conditions: object) -> Remembered[Any]:
    return {}


def check_supported(nal: bytes, sets: ParameterSets) -> None:
    """Raises UnsupportedStream for a slice as reading it would, but is quick for P and I slices."""
    data = BitReader(nal_payload(nal[:12]))
    data.unsigned()
    if nal_type(nal) in DATA_PARTITIONS or data.unsigned() % 5 not in (P_SLICE, I_SLICE):
        CodedSlice.from_nal(nal, sets)


class CodedSlice(NamedTuple):
    header: SliceHeader
    payload: bytes
    data_position: int  # in bits
    is_truncated: bool = False

    @classmethod
    def from_nal(cls, nal: bytes, sets: ParameterSets) -> "CodedSlice":
        if nal_type(nal) in DATA_PARTITIONS:
            raise UnsupportedStream("data partitioning")
        payload = nal_payload(nal)
        data = BitReader(payload)
        first, kind = data.unsigned(), data.unsigned("slice_type", 9) % 5
        if kind > I_SLICE:
            raise UnsupportedStream("SP or SI slices")
        pictures = sets.pictures.get(data.unsigned())
        if pictures is None or (sequence := sets.sequences.get(pictures.sequence_id)) is None:
            raise StreamError("a slice names parameter sets that have not arrived")
        frame_num = data.bits(sequence.frame_num_bits)
        idr_id = data.unsigned() if nal_type(nal) == IDR_SLICE else None
        order = _read_order(data, sequence, pictures)
        is_reference = nal[0] >= 0x20
        conditions = sequence, pictures, kind, idr_id is not None, is_reference
        prediction = data.recall(_remembered_predictions(*conditions), _read_prediction, *conditions)
        lists, named, weights, marking, context_table = prediction
        qp = pictures.qp + data.signed()
        filter_fields = data.recall(_remembered_filters, _read_filter) if pictures.has_filter_controls else (0, 0, 0)
        if not 0 <= qp <= MAX_QP or first >= sequence.columns * sequence.rows:
            raise StreamError("a slice's quantiser or position is out of range")
        header = SliceHeader(
            sequence, pictures, qp, lists, first, frame_num, idr_id, weights, context_table, is_reference,
            filter_fields, named, marking, order,
        )  # fmt: skip
        return cls(header, payload, data.position, isinstance(nal, Truncated))
