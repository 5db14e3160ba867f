"""Decides which of the packets that a receiver asks for are sent again, and which frames are given up."""

import math
from collections.abc import Callable

from twinref.core.codec.fec.format import REPAIR_WINDOW
from twinref.core.sender.transmitter import SentPacket, Transmitter

MAX_RESENDS = 6
RESEND_SLACK = 0.015

_REFILL_SHARE = 0.5  # of the bitrate
_LEAST_CREDIT_PACKETS = 4
_OUTAGE_SECONDS = 0.1  # Parity is not waited for when this much of the stream is missing.


class Resender:
    """Resends draw on a credit of some tenths of a second. For more than that, coding round the loss is quicker.

    `give_up` is told the frames that the receiver will never have.
    """

    def __init__(self, transmitter: Transmitter, give_up: Callable[[set[int]], None]) -> None:
        self.credit_seconds = 0.0
        self.patience = 0.0
        """How long parity gets to repair a loss before it is resent."""
        self._transmitter, self._give_up = transmitter, give_up
        self._obsolete_before = 0
        self._spent, self._refilled = 0.0, -math.inf

    def choose(self, asked: list[SentPacket], round_trip: float, bitrate: float, now: float) -> list[SentPacket]:
        # Receivers repeat a NACK until the packet comes, so most repeats cross the resend on its way.
        wanted = [
            sent
            for sent in {id(sent): sent for sent in asked}.values()
            if sent.tag.index >= self._obsolete_before
            and (sent.resent_at is None or now - sent.resent_at >= round_trip + RESEND_SLACK)
        ]
        if not wanted:
            return []
        if self._spent:
            self._spent = max(self._spent - (now - self._refilled) * _REFILL_SHARE * bitrate / 8, 0)
        self._refilled = now
        credit = max(self.credit_seconds * bitrate / 8, _LEAST_CREDIT_PACKETS * max(map(_size, wanted)))
        size = sum(map(_size, wanted))
        if self._spent + size > credit or any(self._is_hopeless(sent, now) for sent in wanted):
            self._give_up({sent.tag.index for sent in asked if sent.tag.index >= self._obsolete_before})
            self._obsolete_before = self._transmitter.frames
            return []
        is_patient = self.patience and size < _OUTAGE_SECONDS * bitrate / 8
        chosen = [sent for sent in wanted if not is_patient or now - sent.left >= round_trip + self.patience]
        self._spent += sum(map(_size, chosen))
        return chosen

    def _is_hopeless(self, sent: SentPacket, now: float) -> bool:
        # The resend travels as long as the original would have, so it is late by just the time since then.
        return (now - sent.captured) * self._transmitter.fps >= REPAIR_WINDOW or sent.resends >= MAX_RESENDS


def _size(sent: SentPacket) -> int:
    return len(sent.packet.payload)
