"""What the sender, relay and receiver are set to now, polled from them."""

import asyncio
import logging
import math
from collections import deque
from typing import Any

from twinref.core.codec.settings import CodingSettings
from twinref.core.video.errors import InputError
from twinref.demo.page.roles import ROLES, Roles, Unreachable, total
from twinref.live.process import clock

RATE_SECONDS = 5.0

log = logging.getLogger(__name__)


class RateMeter:
    """Bits per second over the last few seconds, from readings of a byte counter."""

    def __init__(self) -> None:
        self._readings: deque[tuple[float, float]] = deque()

    def read(self, now: float, total_bytes: float) -> None:
        if self._readings and total_bytes < self._readings[-1][1]:
            self._readings.clear()  # its process restarted
        self._readings.append((now, total_bytes))
        while now - self._readings[0][0] > RATE_SECONDS:
            self._readings.popleft()

    @property
    def rate(self) -> float | None:
        if not self._readings:
            return None
        (start, first), (end, last) = self._readings[0], self._readings[-1]
        return 8 * (last - first) / (end - start) if end - start >= 1 else None


class Status:
    def __init__(self, roles: Roles) -> None:
        self._roles = roles
        self._refusals: dict[str, str] = {}
        self.down: set[str] = set(ROLES)
        self.coding: CodingSettings | None = None
        self.sent = RateMeter()
        self.transport: dict[str, float | None] = {}
        """Readings in bits a second and in seconds. None where nothing was measured."""
        self._delays = 0.0, 0.0
        self.channel: dict[str, Any] | None = None
        self.scenarios: list[str] = []
        self.conceal: str | None = None
        self.concealments: list[str] = []

    async def poll(self, role: str) -> None:
        try:
            await {"sender": self._poll_sender, "relay": self._poll_relay, "receiver": self._poll_receiver}[role]()
        except (Unreachable, InputError) as error:
            self.down.add(role)
            if isinstance(error, InputError) and self._refusals.get(role) != str(error):
                self._refusals[role] = str(error)
                log.warning("page: %s", error)
        else:
            self.down.discard(role)

    async def _poll_sender(self) -> None:
        coding, metrics = await asyncio.gather(
            self._roles.call("sender", "GET", "/api/coding"), self._roles.metrics("sender")
        )
        self.coding = CodingSettings.model_validate(coding)
        self.sent.read(clock(), total(metrics, "twinref_sender_payload_bytes_total"))
        for name in ("feedback_up", "target_bitrate_bps", "queue_delay_seconds"):
            value = total(metrics, f"twinref_sender_{name}")
            self.transport[name] = value if math.isfinite(value) else None

    async def _poll_relay(self) -> None:
        self.channel = await self._roles.call("relay", "GET", "/api/channel")
        if not self.scenarios:
            self.scenarios = [entry["name"] for entry in await self._roles.call("relay", "GET", "/api/scenarios")]

    async def _poll_receiver(self) -> None:
        answer = await self._roles.call("receiver", "GET", "/api/conceal")
        self.conceal, self.concealments = answer["conceal"], answer["choices"]
        metrics, (earlier_sum, earlier_count) = await self._roles.metrics("receiver"), self._delays
        seconds, count = (total(metrics, f"twinref_receiver_end_to_end_seconds_{part}") for part in ("sum", "count"))
        self._delays = seconds, count
        self.transport["delay"] = (seconds - earlier_sum) / (count - earlier_count) if count > earlier_count else None
