"""Which protection suits the video and the link at present, and when its parity is sent."""

import math
from dataclasses import replace

from twinref.core.codec.fec.budget import ParityBudget
from twinref.core.codec.fec.protector import Protector
from twinref.core.codec.plan import CodedPicture
from twinref.core.codec.schemes.base import LinkForecast
from twinref.core.codec.schemes.protection import (
    PACKETS,
    PACKETS_WITH_THUMBNAILS,
    SHARES,
    WHOLE_FRAMES,
    Protection,
    SimulatedChannel,
    simulated_channel,
)
from twinref.core.codec.settings import CodingSettings
from twinref.core.codec.side.messages import Message

_GROUPS_APART = (1, 2, 3, 4, 5, 6, 8, 10, 15, 25, 50)  # keyframe intervals to choose from
_LONGEST_SIMULATED = 300  # frames between keyframes
_LEAST_WITH_PARITY = 12
_FEEDBACK_SECONDS = 0.5  # about how long damage lasts before a late resend or a keyframe request ends it
_SWITCHING_COST = 0.02
_PACKETS_PER_FRAME, _AMPLE_SHARE = 0.5, 0.09  # Parity is at least the smaller of these,
_RARE_LOSS = 0.005  # unless less than this is lost.
_FULL_SEARCH_EVERY, _FIRST_INFORMED_REVISION = 12, 5
_SPREAD_FRAMES = 6  # Parity inside frames follows them over about this many.
_FIRST_EXTRA_SHARE = 0.2  # of parity for the first keyframe, which there is no picture to conceal with
_STEPS_PER_DOUBLING = 4  # Coarse steps keep the simulations few while the forecast moves.


def _coarsely(value: float) -> float:
    return float(2 ** (round(_STEPS_PER_DOUBLING * math.log2(value)) / _STEPS_PER_DOUBLING))


class ProtectionPlanner:
    """With `chain`, anchors may predict only from anchors in place of parity."""

    def __init__(self, settings: CodingSettings, forecast: LinkForecast, wait: int, group: int, chain: bool) -> None:
        self._settings, self._forecast = settings, forecast
        self._wait, self._group, self._may_chain = wait, group, chain
        self._parity: Protection | None = None
        self._chosen, self._revisions = Protection(), 0

    def revise(self, frame_bytes: float, keyframe_ratio: float, shortest: int, longest: int) -> Protection:
        """`frame_bytes` counts parity too. `longest` is the most frames between keyframes, or 0 where none is sent."""
        self._revisions += 1
        if self._revisions % _FULL_SEARCH_EVERY == _FIRST_INFORMED_REVISION:
            self._parity = None  # A walk from the last choice can miss a better one that is far from it.
        had_parity = bool(self._chosen.share)
        self._chosen = min(
            self._options(frame_bytes, keyframe_ratio, shortest, longest),
            key=lambda one: one.cost(keyframe_ratio) + _SWITCHING_COST * (bool(one.share) != had_parity),
        )
        return self._chosen

    def _channel(self, frame_bytes: float) -> SimulatedChannel:
        mtu, forecast = self._settings.mtu, self._forecast
        packets = _coarsely(frame_bytes / mtu + 0.5) if mtu and frame_bytes > mtu else 1
        link = _coarsely(forecast.loss), _coarsely(forecast.burst)
        carriage = PACKETS_WITH_THUMBNAILS if self._settings.sketches and packets > 1 else PACKETS
        return simulated_channel(*link, packets, self._wait, carriage if mtu and not self._may_chain else WHOLE_FRAMES)

    def _shares(self, frame_bytes: float) -> list[float]:
        if not self._settings.mtu:
            return list(SHARES)
        if self._forecast.loss < _RARE_LOSS:
            return [0, *SHARES]
        # The simulation lets parity flow evenly, but it leaves in whole packets: a trickle repairs too late.
        least = min(_PACKETS_PER_FRAME * self._settings.mtu / max(frame_bytes, 1), _AMPLE_SHARE)
        return [share for share in SHARES if share >= least]

    def _options(self, frame_bytes: float, keyframe_ratio: float, shortest: int, longest: int) -> list[Protection]:
        given, forecast = self._settings.parity, self._forecast
        if not forecast.loss:
            return [Protection(given or 0, longest)]
        if forecast.resends:
            return [Protection(given or 0, longest, damaged=forecast.loss)]
        channel = self._channel(frame_bytes)
        shares = self._shares(frame_bytes) if given is None else [given]
        if forecast.has_feedback:
            lasting = max(round(_FEEDBACK_SECONDS * forecast.fps), 1)
            self._parity = channel.best_parity(0, shares, [lasting], self._parity)
            return [replace(self._parity, interval=longest)]
        if not longest:
            self._parity = channel.best_parity(0, shares, [_LONGEST_SIMULATED], self._parity)
            return [replace(self._parity, interval=0)]
        longest = min(longest, _LONGEST_SIMULATED)
        intervals = [*(self._group * groups for groups in _GROUPS_APART if self._group * groups < longest), longest]
        options = []
        if self._may_chain and not given:
            options += [channel.with_keyframes(interval, self._group) for interval in intervals]
        if given != 0 or not options:
            some = [interval for interval in intervals if interval >= min(max(_LEAST_WITH_PARITY, shortest), longest)]
            self._parity = channel.best_parity(keyframe_ratio, shares, some, self._parity)
            options.append(self._parity)
        return options


class ParitySchedule:
    """With an MTU, parity has packets of its own. Without one it is side information inside the frames."""

    def __init__(self, settings: CodingSettings, wait: int) -> None:
        self._in_packets = Protector(settings.mtu, delay=wait) if settings.mtu else None
        self._in_frames = ParityBudget(settings)
        self._extra_share = _FIRST_EXTRA_SHARE * (settings.parity is None)
        self._to_come = 0.0  # bytes that are not yet given to the protector
        self.promptness = 1 / (1 + wait / 2) if settings.mtu else 1 / _SPREAD_FRAMES
        """The share of what is owed that goes with each frame, so that a large frame's parity arrives in time."""

    @property
    def owed(self) -> float:
        return self._to_come + (self._in_packets or self._in_frames).owed

    def messages(self, index: int, coded: CodedPicture, share: float, frame_bytes: float) -> list[Message]:
        return [] if self._in_packets else self._in_frames.messages(index, coded, share, frame_bytes)

    def added_to(self, nals: list[bytes], index: int, is_keyframe: bool, share: float, window: int) -> list[bytes]:
        """The parity covers the last `window` frames."""
        if not self._in_packets:
            return nals
        self._to_come += (share + self._extra_share * (share > 0)) * sum(map(len, nals))
        due, self._extra_share = self.promptness * self._to_come, 0
        self._to_come -= due
        return self._in_packets.protect(index, nals, due, keyframe=is_keyframe, window=window)
