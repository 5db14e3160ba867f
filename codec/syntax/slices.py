"""Slices as bytes, to and from a coded frame."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.cursor import aim, new_cursor
from twinref.core.codec.nal import IDR_SLICE, SLICE, make_nal
from twinref.core.codec.syntax.coder import READ, READ_PADDING, WRITE, Coder
from twinref.core.codec.syntax.header_bits import BitWriter
from twinref.core.codec.syntax.slice_data import read_slice, start_slice, write_slice
from twinref.core.codec.syntax.slice_header import CodedSlice, SliceHeader

_MOST_BYTES_PER_MACROBLOCK = 4096  # 384 of the longest level codes, and a header


class SliceReader:
    def __init__(self) -> None:
        self._coder, self._at = Coder(mode=READ), new_cursor()

    def read(self, part: CodedSlice, frame: CodedFrame, index: int, colocated: NDArray[Any] | None = None) -> int:
        """Makes it the frame's slice number `index`. Returns how many macroblocks it has, or 0 where it is corrupt."""
        header, payload = part.header, part.payload if part.is_truncated else part.payload.rstrip(b"\0")
        if not payload:
            return 0
        header.describe(frame.slices, index)
        self._coder.update(
            cabac=header.pictures.cabac,
            data=np.frombuffer(payload + bytes(READ_PADDING), np.uint8),
            end=8 * len(payload) - (0 if part.is_truncated else (payload[-1] & -payload[-1]).bit_length()),
            position=part.data_position,
        )
        aim(self._at, frame.grid, colocated)
        return read_slice(self._coder, self._at, index, header.initial_states, part.is_truncated)


class SliceWriter:
    def __init__(self, macroblocks: int) -> None:
        self._buffer = np.empty(_MOST_BYTES_PER_MACROBLOCK * (macroblocks + 1), np.uint8)
        self.coder, self.at = Coder(mode=WRITE, data=self._buffer), new_cursor()

    def begin(self, header: SliceHeader, leading: BitWriter) -> None:
        whole, spare = divmod(leading.length, 8)
        self._buffer.data[:whole] = (leading.value >> spare).to_bytes(whole)
        self.coder.update(cabac=header.pictures.cabac, position=8 * whole, window=leading.value & 0xFF, spare=spare)
        start_slice(self.coder, header.qp, header.initial_states)

    def payload(self) -> bytes:
        return self._buffer[: self.coder.position // 8].tobytes()

    def nal(self, header: SliceHeader) -> bytes:
        return make_nal(SLICE if header.idr_id is None else IDR_SLICE, self.payload())

    def write(self, frame: CodedFrame, headers: list[SliceHeader]) -> list[bytes]:
        """The NAL units of the frame that was last aimed at. The headers describe its slices, in order."""
        ends = [*(header.first for header in headers[1:]), frame.macroblocks.size]
        nals = []
        for index, (header, end) in enumerate(zip(headers, ends, strict=True)):
            self.begin(header, header.write())
            write_slice(self.coder, self.at, index, end)
            nals.append(self.nal(header))
        return nals

    def aim(self, frame: CodedFrame, colocated: NDArray[Any] | None = None) -> None:
        aim(self.at, frame.grid, colocated)
