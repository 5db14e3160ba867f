"""Sequence and picture parameter sets (7.3.2, E.1)."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from typing import Literal, Self

from twinref.core.codec.errors import StreamError, UnsupportedStream
from twinref.core.codec.nal import PPS, SPS, make_nal, nal_payload, nal_type
from twinref.core.codec.pixels.picture import MAX_SIDE
from twinref.core.codec.syntax.header_bits import BitReader, BitWriter
from twinref.core.codec.syntax.levels import Level, bits_per_kilobit, lowest_level
from twinref.core.codec.syntax.scaling_lists import ScalingLists, read_scaling_lists
from twinref.core.video.frame import UNSPECIFIED_COLOUR, VideoFormat
from twinref.core.video.units import MAX_MACROBLOCKS

MAX_FPS = 1000
REORDERING = "B-frames that are shown out of order"

Profile = Literal["baseline", "main", "high"]
# profile_idc and the byte of constraint flags. Baseline is Constrained Baseline.
_PROFILE_CODES: dict[Profile, int] = {"baseline": 66 << 8 | 0xC0, "main": 77 << 8, "high": 100 << 8}
_HIGH_PROFILES = (44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244)
_CHROMA_FORMATS = ("4:0:0", "4:2:0", "4:2:2", "4:4:4")
_EXTENDED_ASPECT = 255
# Table E-1
_ASPECTS = "1 1 12/11 10/11 16/11 40/33 24/11 20/11 32/11 80/33 18/11 15/11 64/33 160/99 4/3 3/2 2".split()  # noqa: SIM905


def fits_limits(columns: int, rows: int) -> bool:
    return columns * rows <= MAX_MACROBLOCKS and 16 * max(columns, rows) <= MAX_SIDE


@dataclass(frozen=True)
class SequenceSet:
    format: VideoFormat
    columns: int
    rows: int
    references: int
    frame_num_bits: int = 6
    order_type: int = 2
    order_bits: int = 0  # of pic_order_cnt_lsb
    has_order_deltas: bool = False
    left: int = 0
    top: int = 0
    id: int = 0
    profile: Profile = "main"
    # The rest is only read.
    scaling: ScalingLists = ()
    allows_gaps: bool = False  # in frame_num
    has_direct_8x8: bool = True  # direct_8x8_inference_flag
    keeps_order: bool = True  # whether it promises that frames are shown in the order of their coding

    def __hash__(self) -> int:
        """Of a few fields only, since every slice looks its parameter sets up in caches."""
        return hash((self.id, self.columns, self.rows))

    def level(self, bitrate: int = 0) -> Level:
        kilobit_rate = bitrate / bits_per_kilobit(self.profile)
        return lowest_level(self.columns, self.rows, float(self.format.fps), self.references, kilobit_rate)

    def for_openh264(self) -> Self:
        """Avoids two faults that OpenH264 has with B slices, for a few bits a frame.

        It builds their lists only from a coded picture order count. And it mispredicts a 16x8 or 8x16 partition with
        two hypotheses, so the slices of such a sequence spell those as 8x8 partitions.
        """
        return replace(self, order_type=0, order_bits=self.frame_num_bits + 1)

    def to_nal(self, bitrate: int = 0) -> bytes:
        out = BitWriter()
        out.bits(24, _PROFILE_CODES[self.profile] << 8 | self.level(bitrate).idc)
        out.unsigned(self.id)
        if self.profile == "high":
            out.unsigned(1, 0, 0)  # 4:2:0, and 8 bits for luma and chroma
            out.flags(0, 0)  # lossless coding, scaling lists
        out.unsigned(self.frame_num_bits - 4, self.order_type)
        if self.order_type == 0:
            out.unsigned(self.order_bits - 4)
        out.unsigned(self.references)
        out.flags(0)  # gaps_in_frame_num_value_allowed_flag
        out.unsigned(self.columns - 1, self.rows - 1)
        right, bottom = 16 * self.columns - self.format.width, 16 * self.rows - self.format.height
        out.flags(1, 1, bool(right or bottom))  # frame_mbs_only, direct_8x8_inference, frame_cropping
        if right or bottom:
            out.unsigned(0, right // 2, 0, bottom // 2)
        out.flags(1)
        _write_vui(out, self.format, self.references)
        return make_nal(SPS, out.finish())

    @classmethod
    def from_nal(cls, nal: bytes) -> Self:
        data = BitReader(nal_payload(nal))
        code = data.bits(24) >> 16
        profile: Profile = "high" if code in _HIGH_PROFILES else "baseline" if code == 66 else "main"
        identifier = data.unsigned("seq_parameter_set_id", 31)
        scaling: ScalingLists = ()
        if profile == "high":
            chroma = _CHROMA_FORMATS[data.unsigned("chroma_format_idc", 3)]
            _refuse(chroma != "4:2:0", f"the chroma format {chroma}")
            depth = 8 + max(data.unsigned("bit_depth_luma_minus8", 6), data.unsigned("bit_depth_chroma_minus8", 6))
            _refuse(depth > 8, f"more than 8 bits a sample ({depth})")
            _refuse(data.flag(), "lossless coding")
            scaling = read_scaling_lists(data, has_8x8=True)
        frame_num_bits = 4 + data.unsigned("log2_max_frame_num_minus4", 12)
        order_type, order_bits, has_deltas = data.unsigned("pic_order_cnt_type", 2), 0, False
        if order_type == 0:
            order_bits = 4 + data.unsigned("log2_max_pic_order_cnt_lsb_minus4", 12)
        elif order_type == 1:
            has_deltas = not data.flag()
            data.signed(), data.signed()
            for _ in range(data.unsigned("num_ref_frames_in_pic_order_cnt_cycle", 255)):
                data.signed()
        references = data.unsigned("max_num_ref_frames", 16)
        allows_gaps = data.flag()
        columns, rows = data.unsigned() + 1, data.unsigned() + 1
        _refuse(not data.flag(), "interlaced coding")
        _refuse(not fits_limits(columns, rows), f"{16 * columns}x{16 * rows} pictures (the limit is 4096x2304)")
        has_direct_8x8 = data.flag()
        left, right, top, bottom = [2 * data.unsigned() for _ in range(4)] if data.flag() else (0, 0, 0, 0)
        video = VideoFormat(16 * columns - left - right, 16 * rows - top - bottom)
        if min(video.width, video.height) <= 0:
            raise StreamError("the cropping leaves no picture")
        reordered = None
        with suppress(StreamError):  # Some cameras cut the VUI short, and other decoders bear with them.
            if data.flag():
                video = _read_signal(data, video)
                video = _read_timing(data, video)
                reordered = _read_reordering(data)
        # Baseline has no B-frames, whatever its encoders declare.
        _refuse(bool(reordered) and order_type != 2 and profile != "baseline", REORDERING)
        return cls(
            video, columns, rows, references, frame_num_bits, order_type, order_bits, has_deltas, left, top, identifier,
            profile, scaling, allows_gaps, has_direct_8x8, order_type == 2 or reordered == 0,
        )  # fmt: skip


def _refuse(present: bool, feature: str) -> None:
    if present:
        raise UnsupportedStream(feature)


def _write_vui(out: BitWriter, video: VideoFormat, references: int) -> None:
    aspect = video.pixel_aspect.limit_denominator(4096)
    out.flags(aspect != 1)
    if aspect != 1:
        out.bits(40, _EXTENDED_ASPECT << 32 | min(aspect.numerator, 0xFFFF) << 16 | aspect.denominator)
    colour = (video.primaries, video.transfer, video.matrix)
    has_signal = video.full_range or set(colour) != {UNSPECIFIED_COLOUR}
    out.flags(0, has_signal)
    if has_signal:
        out.bits(3, 5)  # video_format: unspecified
        out.flags(video.full_range, 1)
        out.bits(24, int.from_bytes(bytes(colour)))
    fps = video.fps.limit_denominator(100_000)
    out.flags(0, 1)  # chroma_loc_info, timing_info
    out.bits(64, fps.denominator << 32 | 2 * fps.numerator)
    out.flags(1, 0, 0, 0, 1, 1)  # fixed_frame_rate, two HRDs, pic_struct, bitstream_restriction, vectors over edges
    out.unsigned(0, 0, 13, 11, 0, references)  # With max_num_reorder_frames 0, each frame comes out as it goes in.


def _skip_hrd(data: BitReader) -> bool:
    if not data.flag():
        return False
    count = data.unsigned("cpb_cnt_minus1", 31) + 1
    data.bits(8)
    for _ in range(count):
        data.unsigned(), data.unsigned(), data.flag()
    data.bits(20)
    return True


def _read_signal(data: BitReader, video: VideoFormat) -> VideoFormat:
    if data.flag():
        code = data.bits(8)
        if code == _EXTENDED_ASPECT:
            video = replace(video, pixel_aspect=Fraction(data.bits(16) or 1, data.bits(16) or 1))
        elif code < len(_ASPECTS):
            video = replace(video, pixel_aspect=Fraction(_ASPECTS[code]))
    if data.flag():
        data.flag()  # overscan
    if data.flag():
        video = replace(video, full_range=bool(data.bits(4) & 1))
        if data.flag():
            video = replace(video, primaries=data.bits(8), transfer=data.bits(8), matrix=data.bits(8))
    if data.flag():
        data.unsigned(), data.unsigned()  # chroma location
    return video


def _read_timing(data: BitReader, video: VideoFormat) -> VideoFormat:
    if data.flag():
        tick, scale, _ = data.bits(32), data.bits(32), data.flag()
        if tick and 1 / MAX_FPS <= scale / (2 * tick) <= MAX_FPS:
            video = replace(video, fps=Fraction(scale, 2 * tick))
    return video


def _read_reordering(data: BitReader) -> int | None:
    """The rest of the VUI. Returns max_num_reorder_frames, if it is there."""
    if _skip_hrd(data) | _skip_hrd(data):
        data.flag()
    data.flag()
    if not data.flag():
        return None
    data.flag()
    return [data.unsigned() for _ in range(5)][-1]


@dataclass(frozen=True)
class PictureSet:
    cabac: bool
    constrained_intra: bool
    bipred_weighting: int = 0  # weighted_bipred_idc
    weighted_p: bool = False
    list_lengths: tuple[int, int] = (1, 1)
    qp: int = 26
    chroma_qp_offset: int = 0
    has_filter_controls: bool = False
    has_bottom_order: bool = False
    id: int = 0
    sequence_id: int = 0
    transform_8x8: bool = False
    # The rest is only read.
    scaling: ScalingLists = ()
    cr_qp_offset: int | None = None  # None where it is `chroma_qp_offset` too

    def __hash__(self) -> int:
        return hash((self.id, self.qp))

    def to_nal(self) -> bytes:
        out = BitWriter()
        out.unsigned(self.id, self.sequence_id)
        out.flags(self.cabac, self.has_bottom_order)
        out.unsigned(0, self.list_lengths[0] - 1, self.list_lengths[1] - 1)
        out.bits(3, self.weighted_p << 2 | self.bipred_weighting)
        out.signed(self.qp - 26, 0, self.chroma_qp_offset)
        out.flags(self.has_filter_controls, self.constrained_intra, 0)
        if self.transform_8x8:
            out.flags(1, 0)  # and no scaling lists
            out.signed(self.chroma_qp_offset)
        return make_nal(PPS, out.finish())

    @classmethod
    def from_nal(cls, nal: bytes) -> Self:
        data = BitReader(nal_payload(nal))
        identifier, sequence_id = data.unsigned("pic_parameter_set_id", 255), data.unsigned("seq_parameter_set_id", 31)
        cabac, has_bottom_order = data.flag(), data.flag()
        _refuse(data.unsigned() > 0, "slice groups (FMO)")
        lengths = 1 + data.unsigned("num_ref_idx_l0", 31), 1 + data.unsigned("num_ref_idx_l1", 31)
        weighted_p, bipred = data.flag(), data.bits(2)
        qp, _, offset = 26 + data.signed("pic_init_qp", 26), data.signed(), data.signed("chroma_qp_index_offset", 12)
        has_controls, constrained = data.flag(), data.flag()
        _refuse(data.flag(), "redundant pictures")
        scaling: ScalingLists = ()
        transform_8x8, cr_offset = False, offset
        if data.has_more():
            transform_8x8 = data.flag()
            scaling = read_scaling_lists(data, transform_8x8)
            cr_offset = data.signed("second_chroma_qp_index_offset", 12)
        return cls(
            cabac, constrained, bipred, weighted_p, lengths, qp, offset, has_controls, has_bottom_order, identifier,
            sequence_id, transform_8x8, scaling, None if cr_offset == offset else cr_offset,
        )  # fmt: skip


@lru_cache(maxsize=16)
def _parse(nal: bytes) -> SequenceSet | PictureSet:
    return SequenceSet.from_nal(nal) if nal_type(nal) == SPS else PictureSet.from_nal(nal)


@dataclass(frozen=True)
class ParameterSets:
    """All that a decoder has been sent. It is immutable, so that decoding can start again from any earlier frame."""

    sequences: dict[int, SequenceSet] = field(default_factory=dict)
    pictures: dict[int, PictureSet] = field(default_factory=dict)
    latest: SequenceSet | None = None

    def updated(self, nal: bytes) -> "ParameterSets":
        parsed = _parse(nal)
        if isinstance(parsed, SequenceSet):
            return replace(self, sequences=self.sequences | {parsed.id: parsed}, latest=parsed)
        return replace(self, pictures=self.pictures | {parsed.id: parsed})
