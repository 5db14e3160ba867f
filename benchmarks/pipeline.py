"""Streams through a real sender, relay and receiver on loopback, and gathers what they report."""

import asyncio
import csv
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack, ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from twinref.demo.children import Child
from twinref.demo.page.roles import Roles, Unreachable, total
from twinref.live.address import LOOPBACK, Address, bind_udp, bound_address
from twinref.live.process import load_kernels

SCRAPE_INTERVAL = 1.0
LAST_SCRAPES = 30  # how long the receiver may outlast the sender


@dataclass
class Run:
    start_seconds: dict[str, float] = field(default_factory=dict)
    memory_mb: dict[str, list[float]] = field(default_factory=dict)
    """Resident memory of each role, once a second."""
    metrics: dict[str, str] = field(default_factory=dict)
    """The last scrape of each role."""
    sent: list[dict[str, str]] = field(default_factory=list)
    received: list[dict[str, str]] = field(default_factory=list)

    def metric(self, role: str, name: str) -> float:
        return total(self.metrics[role], f"twinref_{role}_{name}")


def column(rows: list[dict[str, str]], name: str) -> NDArray[np.float64]:
    return np.array([float(row[name]) for row in rows if row[name]])


def free_addresses(count: int) -> list[str]:
    with ExitStack() as stack:
        return [str(bound_address(stack.enter_context(bind_udp(Address(LOOPBACK, 0))))) for _ in range(count)]


def stream(source: str, frames: int, sending: Sequence[str], receiving: Sequence[str] = (), loss: str = "5%") -> Run:
    load_kernels()
    relay, receiver = free_addresses(2)
    with tempfile.TemporaryDirectory() as folder:
        sent, received = Path(folder, "sent.csv"), Path(folder, "received.csv")
        run = asyncio.run(
            _supervise(
                ["send", source, "--to", relay, "--loop", "--frames", str(frames), "--csv", str(sent), *sending],
                ["relay", "--listen", relay, "--to", receiver, "--loss", loss, "--burst", "2"],
                ["receive", "--listen", receiver, "--reference", source, "--csv", str(received), "--once", *receiving],
            )
        )
        run.sent, run.received = (list(csv.DictReader(path.read_text().splitlines())) for path in (sent, received))
    return run


async def _supervise(sender: list[str], relay: list[str], receiver: list[str]) -> Run:
    run, addresses, children = Run(), {}, []
    async with AsyncExitStack() as stack:
        for role, arguments in (("receiver", receiver), ("relay", relay), ("sender", sender)):
            began = time.perf_counter()
            child = Child(role, [*arguments, "--http", "0"], lambda line: print(line, file=sys.stderr))
            children.append(await stack.enter_async_context(child))
            addresses[role] = await child.ready()
            run.start_seconds[role] = time.perf_counter() - began
        roles = Roles(addresses, token=None)
        stack.push_async_callback(roles.close)
        patience = LAST_SCRAPES
        while patience and not children[0].ended.done():
            patience -= children[-1].ended.done()
            for role in addresses:
                with suppress(Unreachable):
                    run.metrics[role] = text = await roles.metrics(role)
                    run.memory_mb.setdefault(role, []).append(total(text, "process_resident_memory_bytes") / 1e6)
            await asyncio.wait([children[0].ended], timeout=SCRAPE_INTERVAL)
    return run
