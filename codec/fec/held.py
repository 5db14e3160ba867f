"""What a receiver holds of one frame, as packet parity sees it."""

from dataclasses import dataclass, field

from twinref.core.codec.fec.layout import PREFIX_BYTES, Fragment, Piece, join_units, prefix, split_units
from twinref.core.codec.fec.packet_parity import PacketParity

Runs = list[tuple[int, bytes]]  # stretches of a frame's bytes, by offset


@dataclass
class HeldFrame:
    parity: dict[int, PacketParity] = field(default_factory=dict)  # by first row
    length: int | None = None
    is_repaired: bool = False
    _pieces: dict[int, Piece] = field(default_factory=dict)
    _placed_bytes: int = 0
    _batches: list[list[bytes]] = field(default_factory=list)  # its whole NAL units, as they were added
    _units: list[bytes] | None = None
    _runs: tuple[int, Runs] | None = None  # with the serial that they were made for

    def add(self, items: list[bytes]) -> None:
        if self._units is not None or not items:
            return
        self._runs = None
        for item in items:
            if isinstance(item, Piece) and item.offset is not None:
                self._placed_bytes += item.size * (item.offset not in self._pieces)
                self._pieces[item.offset] = item
                if item.ends_frame:
                    self.length = item.offset + item.size
        if units := [item for item in items if not isinstance(item, Fragment)]:
            self._batches.append(units)

    def describe(self, length: int) -> None:
        if self._units is None and length != self.length:
            self.length, self._runs = length, None

    def complete(self, units: list[bytes]) -> None:
        self.length = sum(PREFIX_BYTES + len(unit) for unit in units)
        self._units, self._pieces, self._batches, self._runs = units, {}, [], None

    @property
    def is_whole(self) -> bool:
        if self._units is None and self.length is not None and self._runs is None:
            if self._pieces:
                if self._placed_bytes < self.length:
                    return False
                runs = self.runs(0)
                if runs[0][0] == 0 and len(runs[0][1]) == self.length and (records := split_units(runs[0][1])):
                    self.complete([unit for _, unit in records])
            else:
                # NAL units that did not come in packets are placed only if the whole frame came at once, in order.
                sizes = {sum(PREFIX_BYTES + len(unit) for unit in units): units for units in self._batches}
                if self.length in sizes:
                    self.complete(sizes[self.length])
        return self._units is not None

    @property
    def units(self) -> list[bytes]:
        """Its whole NAL units: in their order if all are there, and else as they came."""
        return self._units if self.is_whole and self._units else [unit for units in self._batches for unit in units]

    def runs(self, serial: int) -> Runs:
        if self._runs is None or self._runs[0] != serial:
            self._runs = serial, self._joined(serial) if self._units is None else [(0, join_units(self._units, serial))]
        return self._runs[1]

    def _joined(self, serial: int) -> Runs:
        runs: list[tuple[int, list[bytes]]] = []
        end, lead = -1, prefix(serial)
        for offset, piece in sorted(self._pieces.items()):
            if offset < end:
                continue
            if offset > end:
                runs.append((offset, []))
            body = lead + piece.body if piece.begins_unit else piece.body
            runs[-1][1].append(body)
            end = offset + len(body)
        return [(offset, b"".join(parts)) for offset, parts in runs]
