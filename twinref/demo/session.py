"""One run of the demo, from starting the processes to the summary."""

import asyncio
import logging
import os
from contextlib import AsyncExitStack, suppress

from twinref.demo.children import Child
from twinref.demo.page.comparison import Comparison
from twinref.demo.page.options import PageOptions
from twinref.demo.page.roles import Unreachable, total
from twinref.demo.page.server import serve_page
from twinref.demo.plan import DemoPlan
from twinref.demo.tally import RunTotals
from twinref.demo.terminal import Terminal
from twinref.live.address import LOOPBACK, Address, bind_udp, bound_address
from twinref.live.process import clock

REFRESH_SECONDS = 0.25
PAGE_NICENESS = 5

log = logging.getLogger(__name__)


async def run_demo(plan: DemoPlan, options: PageOptions, duration: float | None, stop: asyncio.Event) -> int:
    """Returns the exit status: 1 if a child ended by itself."""
    logging.getLogger("twinref.live").setLevel(logging.WARNING)  # the demo prints the addresses itself
    addresses: dict[str, Address] = {}
    tally = RunTotals()
    async with AsyncExitStack() as processes, serve_page(addresses, options, tally.add) as page:
        terminal = Terminal(page.comparison, tally)
        page.comparison.status.coding = plan.coding
        children = [
            await processes.enter_async_context(Child(role, arguments, terminal.say))
            for role, arguments in _roles(plan).items()
        ]
        for child in children:
            addresses[child.role] = await child.ready()
            if stop.is_set():
                return 0
        if hasattr(os, "nice"):
            os.nice(PAGE_NICENESS)  # when the cores run short, the stream comes before its comparison

        terminal.say(plan.describe())
        terminal.say(f"Page:     {page.http.url}/")
        terminal.say(f"Metrics:  {page.http.url}/metrics")
        terminal.say(f"WHEP:     http://{addresses['receiver']}/whep")
        elapsed = await _watch(terminal, children, duration, stop)
        terminal.summarise(elapsed, *await _last_readings(page.comparison, tally, float(plan.format.fps)))
        ended = [child for child in children if child.ended.done()]
        for child in ended:
            log.error("%s", child.epitaph())
        return 1 if ended else 0


def _roles(plan: DemoPlan) -> dict[str, list[str]]:
    """The arguments of each process. The sender comes last, so that its first keyframe finds the others."""
    with bind_udp(Address(LOOPBACK, 0)) as first, bind_udp(Address(LOOPBACK, 0)) as second:
        relay, receiver = bound_address(first), bound_address(second)
    return {
        "receiver": [*plan.receiver, f"--listen={receiver}"],
        "relay": [*plan.relay, f"--listen={relay}", f"--to={receiver}"],
        "sender": [*plan.sender, f"--to={relay}"],
    }


async def _watch(terminal: Terminal, children: list[Child], duration: float | None, stop: asyncio.Event) -> float:
    start = clock()
    with terminal.showing():
        while True:
            elapsed = clock() - start
            terminal.update(elapsed)
            left = REFRESH_SECONDS if duration is None else duration - elapsed
            if left <= 0 or stop.is_set() or any(child.ended.done() for child in children):
                return elapsed
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), min(left, REFRESH_SECONDS))


async def _last_readings(
    comparison: Comparison, tally: RunTotals, fps: float
) -> tuple[list[float | None], float | None]:
    """Both bitrates over the whole run, and the receiver's count of late frames."""
    rates: list[float | None] = [None, None]
    late = None
    with suppress(Unreachable):
        late = total(await comparison.roles.metrics("receiver"), "twinref_receiver_late_frames_total")
    with suppress(Unreachable):
        metrics = await comparison.roles.metrics("sender")
        if frames := total(metrics, "twinref_sender_frames_total"):
            rates[0] = 8 * fps * total(metrics, "twinref_sender_payload_bytes_total") / frames
    if tally.baseline.frames:
        rates[1] = 8 * fps * comparison.baseline_bytes / tally.baseline.frames
    return rates, late
