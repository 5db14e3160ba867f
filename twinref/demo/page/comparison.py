"""Follows the receiver, runs the ordinary stream beside it, and keeps the recent past of both."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

from twinref.core.codec.settings import CodingSettings, SchemeName
from twinref.core.video.errors import InputError
from twinref.demo.page.baseline import DEFAULT_GOP, Baseline, baseline_settings
from twinref.demo.page.metrics import PageMetrics
from twinref.demo.page.pictures import Overlay, Pictures, render
from twinref.demo.page.roles import ROLES, Roles
from twinref.demo.page.status import RateMeter, Status
from twinref.live.outlets.broadcast import Broadcast, Mailbox
from twinref.live.outlets.output import Output
from twinref.live.process import clock

WINDOW_FRAMES = 600
BACKLOG_FRAMES = 15
POLL_SECONDS = 0.5
RECONNECT_SECONDS = 0.5
STALE_SECONDS = 2.0
GOP_CHOICES = (5, 10, 15, 30, 60, 300)

log = logging.getLogger(__name__)


class Sample(NamedTuple):
    """One frame of both streams. `twinref` and `baseline` are their PSNR."""

    twinref: float | None
    baseline: float | None
    outcome: str
    packets: int
    lost: int


class Comparison:
    def __init__(self, roles: Roles, on_sample: Callable[[Sample], None] | None = None) -> None:
        self.roles = roles
        self.status = Status(roles)
        self.metrics = PageMetrics()
        self.gop = DEFAULT_GOP
        self.samples: deque[Sample] = deque(maxlen=WINDOW_FRAMES)
        self.frames = 0
        self.baseline_rate = RateMeter()
        self.baseline_bytes = 0
        self.latest: tuple[Output, Output | None] | None = None
        self.changes: Broadcast[None] = Broadcast()
        self._on_sample = on_sample
        self._backlog: Mailbox[tuple[int, Output]] = Mailbox(BACKLOG_FRAMES)
        self._renders: dict[Overlay, asyncio.Task[Pictures]] = {}
        self._last_frame_time = 0.0

    async def run(self) -> None:
        """Runs until it is cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._read_feed())
            tasks.create_task(self._compare())
            tasks.create_task(self._keep_time())
            for role in ROLES:
                tasks.create_task(self._poll(role))

    async def pictures(self, overlay: Overlay) -> Pictures:
        """The latest frame. It is rendered only when asked for, and once for all viewers."""
        assert self.latest
        if overlay not in self._renders:
            self._renders[overlay] = asyncio.create_task(asyncio.to_thread(render, *self.latest, overlay))
        return await asyncio.shield(self._renders[overlay])

    def describe(self) -> dict[str, Any]:
        status = self.status
        flowing = clock() - self._last_frame_time < STALE_SECONDS
        missing = [role for role in ROLES if role in status.down] or ([] if flowing else ["stream"])
        format = self.latest[0].format if self.latest else None
        return {
            "waiting_for": " and ".join(missing),
            "flowing": flowing,
            "format": format
            and {
                "width": format.width,
                "height": format.height,
                "fps": float(format.fps),
                "pixel_aspect": float(format.pixel_aspect),
            },
            "window": WINDOW_FRAMES,
            "coding": None if "sender" in status.down or not status.coding else status.coding.model_dump(),
            "channel": None if "relay" in status.down else status.channel,
            "conceal": None if "receiver" in status.down else status.conceal,
            "gop": self.gop,
            "transport": {} if status.down else status.transport,
            "bitrates": {"twinref": status.sent.rate, "baseline": self.baseline_rate.rate} if flowing else {},
            "choices": {
                **_CODING_CHOICES,
                "scenarios": status.scenarios,
                "concealments": status.concealments,
                "gops": GOP_CHOICES,
            },
        }

    async def _poll(self, role: str) -> None:
        while True:
            await self.status.poll(role)
            await asyncio.sleep(POLL_SECONDS)

    async def _keep_time(self) -> None:
        """Lets viewers hear from the page even while no picture comes."""
        while True:
            await asyncio.sleep(POLL_SECONDS)
            self.changes.publish(None)

    async def _read_feed(self) -> None:
        count = 0
        while True:
            try:
                async for output in self.roles.outputs():
                    count += 1
                    self._backlog.put((count, output))
            except InputError as error:
                log.warning("page: %s", error)
            await asyncio.sleep(RECONNECT_SECONDS)

    async def _compare(self) -> None:
        baseline, settings, previous_count = Baseline(), None, 0
        coded_seconds = 0.0  # by the wall clock, frames that were left out would lower the bitrate
        while True:
            count, lead = await self._backlog.get()
            self.metrics.skipped_frames.inc(count - previous_count - 1)
            previous_count = count
            ordinary = None
            if lead.source and self.status.coding:
                settings = baseline_settings(self.status.coding, self.status.sent.rate, self.gop, settings)
                received = await asyncio.to_thread(baseline.follow, lead, lead.source, settings)
                ordinary = received.output
                self.baseline_bytes += received.sent_bytes
                coded_seconds += float(1 / lead.format.fps)
                self.baseline_rate.read(coded_seconds, self.baseline_bytes)
                self.metrics.baseline_bytes.inc(received.sent_bytes)
                self.metrics.baseline_psnr.observe(ordinary.psnr or 0)
            self._record(lead, ordinary)

    def _record(self, lead: Output, ordinary: Output | None) -> None:
        sample = Sample(lead.psnr, ordinary.psnr if ordinary else None, lead.outcome, len(lead.lost), sum(lead.lost))
        self.samples.append(sample)
        self.frames += 1
        self.latest = lead, ordinary
        self._renders = {}
        self._last_frame_time = clock()
        self.changes.publish(None)
        if self._on_sample:
            self._on_sample(sample)


def _takes_separation(scheme: str) -> bool:
    try:
        CodingSettings.model_validate({"scheme": scheme, "separation": "copy"})
    except ValueError:
        return False
    return True


_CODING_CHOICES = {
    "schemes": get_args(SchemeName),
    "separable": [scheme for scheme in get_args(SchemeName) if _takes_separation(scheme)],
    "separations": get_args(CodingSettings.model_fields["separation"].annotation),
}
