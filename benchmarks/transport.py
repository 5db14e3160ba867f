"""The transport on the virtual clock, with the real encoder: budgets, queues, congestion, learning and recovery.

python -m benchmarks.transport capacity foreman_cif.y4m
"""

import logging
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

import cyclopts
import numpy as np

from twinref.config.cells import Cell
from twinref.config.scenario.model import Scenario
from twinref.core.channel.link.conditions import IP_UDP_HEADER_BYTES
from twinref.core.channel.link.pattern import read_pattern
from twinref.core.channel.link.trace import Entry
from twinref.core.channel.relay import Delivery, Relay
from twinref.core.channel.rtp.packet import stream_id
from twinref.core.channel.rtp.peek import is_rtcp
from twinref.core.receiver.core import ReceiverCore
from twinref.core.sender.core import SenderCore
from twinref.core.sender.transmitter import Datagram
from twinref.lab.clip import Clip
from twinref.lab.confidence import paired
from twinref.lab.frames import RunResult
from twinref.lab.report.figures import new_figure, save_figure
from twinref.lab.report.tables import print_table
from twinref.lab.summary import Summary, summarise
from twinref.lab.virtual import RunSetup, simulate

MTU = 1200
BUDGETS = (30, 40, 70, 110, 140, 170, 300)  # ms
RFC_8867 = ((0, 1000), (20, 2500), (30, 600), (40, 1000))  # section 5.1 at half length: seconds and kb/s

app = cyclopts.App(help=__doc__)


@app.command
def budget(
    source: str = "scene:720p", *, bitrate: str = "2M", frames: int = 150, seeds: int = 2, chart: Path | None = None
) -> None:
    """Quality against the latency budget, at 5% loss in bursts of 2 and a round trip of 40 ms."""
    channel = _both_ways("20ms") | {"loss": "5%", "burst": 2}
    figure, panels = new_figure(2)
    rows = []
    for label, feedback in (("no feedback", False), ("feedback", True)):
        points = []
        for milliseconds in BUDGETS:
            coding = {"bitrate": bitrate, "latency": f"{milliseconds}ms"}
            keys = {"frames": frames, "channel": channel, "feedback": feedback}
            runs = [_run(source, coding, seed=seed, **keys) for seed in range(seeds)]
            points.append(_means(runs, "mean_psnr", "worst_psnr", "udp_kbps"))
            rows.append([label, milliseconds, *points[-1]])
        for column, axes in enumerate(panels):
            axes.plot(BUDGETS, [point[column] for point in points], "o-", label=label)
    print_table(["", "budget, ms", "mean, dB", "worst 5%, dB", "UDP, kb/s"], rows)
    for axes, label in zip(panels, ("Mean PSNR (dB)", "Worst 5% (dB)"), strict=True):
        axes.set(xlabel="Latency budget (ms)", ylabel=label)
        axes.legend(frameon=False)
    if chart:
        save_figure(figure, chart)


@app.command
def queue(*sources: str, frames: int = 300) -> None:
    """800 kb/s through a 1 Mb/s link: each packet's time at the bottleneck, and each frame's in the sender."""
    rows = []
    for source in sources or ("scene:720p",):
        for label, coding in (("--lookahead 0", {"lookahead": 0}), ("default", {})):
            scenario = _scenario({"bitrate": "800k"} | coding, frames=frames, channel={"rate": "1M", "queue": 1000})
            (flow,) = _share(source, scenario, [0.0])
            figures = (1000 * float(np.percentile(values, 99)) for values in (flow.waits(0), flow.sender_delays))
            rows.append([Path(source).stem, label, round(flow.bits(0, 1e9) / flow.clip.seconds / 1000), *figures])
    print_table(["", "", "wire, kb/s", "queue p99, ms", "sender p99, ms"], rows)


@app.command
def capacity(source: str = "scene:cif", *traces: Path, start: str | None = None, chart: Path | None = None) -> None:
    """Congestion control on RFC 8867's varying link, and on each Mahimahi trace. A queue holds 300 ms."""
    coding, link = {"max_bitrate": "4M", "bitrate": start}, _both_ways("50ms")
    phases = [{"at": f"{at}s", "rate": f"{kbps}k", "queue": _packets_in_300_ms(kbps)} for at, kbps in RFC_8867]
    cases: dict[str, dict[str, Any]] = {
        f"RFC 8867, {loss} loss": {"duration": "50s", "channel": link | {"loss": loss}, "phase": phases}
        for loss in ("0%", "5%")
    }
    for trace in traces:
        cases[trace.stem] = {"duration": "60s", "channel": link | {"mahimahi": trace, "queue": 100}}
    figure, panels = new_figure(1, len(cases), height=1.9)
    rows = []
    for axes, (name, keys) in zip(panels, cases.items(), strict=True):
        scenario = _scenario(coding, feedback=True, **keys)
        (flow,) = _share(source, scenario, [0.0])
        seconds = range(round(flow.clip.seconds))
        offered = [_capacity(scenario, second) for second in seconds]
        waits = np.percentile(flow.waits(0.05), [50, 95]) * 1000
        usable = sum(min(rate, 4e6) for rate in offered)
        shares = (100 * flow.bits(0, len(seconds)) / total for total in (sum(offered), usable))
        rows.append([name, *shares, *map(float, waits), 100 * flow.overflow_share, 100 * fmean(flow.exact)])
        axes.stairs(np.divide(offered, 1e6), baseline=None, label="capacity", color="#7a8594")
        axes.stairs([flow.bits(second, second + 1) / 1e6 for second in seconds], baseline=None, label="carried")
        axes.set(ylabel="Mb/s", ylim=0)
        axes.set_title(name, loc="left", fontsize="medium")
    panels[0].legend(frameon=False)
    panels[-1].set_xlabel("Time (s)")
    columns = ["used, %", "of up to 4 Mb/s, %", "queue p50, ms", "queue p95, ms", "overflow, %", "exact frames, %"]
    print_table(["", *columns], rows)
    if chart:
        save_figure(figure, chart)


@app.command
def fairness(source: str = "scene:cif") -> None:
    """Two flows on one bottleneck of 2 Mb/s. The second starts 10 s after the first."""
    channel = _both_ways("50ms") | {"rate": "2M", "queue": _packets_in_300_ms(2000)}
    flows = _share(source, _scenario({"max_bitrate": "4M"}, feedback=True, duration="50s", channel=channel), [0, 10])
    spans = [(start, start + 10) for start in range(0, 50, 10)]
    rows: list[list[Cell]] = [
        [name, *(round(flow.bits(*span) / 10_000) for span in spans), 1000 * float(np.percentile(flow.waits(0.05), 95))]
        for name, flow in zip(("first", "second"), flows, strict=True)
    ]
    print_table(["kb/s", *(f"{start}–{end} s" for start, end in spans), "queue p95, ms"], rows)


@app.command
def learning(source: str, *patterns: Path, bitrate: str = "2M", frames: int = 150, round_trip: int = 200) -> None:
    """With feedback, a sender that is told each pattern's loss and burst against one that is told nothing.

    The patterns of one folder count as one link.
    """
    pairs: dict[Path, list[float]] = {}
    for path in patterns:
        pattern = read_pattern(path, 1)
        told = {"expect_loss": pattern.rate, "expect_burst": max(pattern.mean_burst, 1)}
        keys = {"frames": frames, "channel": _both_ways(f"{round_trip / 2}ms") | {"pattern": path}, "feedback": True}
        pairs[path] = [
            _means([_run(source, {"bitrate": bitrate} | hint, **keys)], "mean_psnr")[0] for hint in ({}, told)
        ]
    links = {path.parent.name: [pairs[other] for other in pairs if other.parent == path.parent] for path in pairs}
    rows = []
    for name, runs in (links | {"all": list(pairs.values())}).items():
        learned, known = zip(*runs, strict=True)
        worst = min(one - other for one, other in runs)
        rows.append([name, len(runs), fmean(learned), fmean(known), f"{paired(learned, known):+.2f}", worst])
    print_table(["mean PSNR, dB", "patterns", "learned", "told", "difference", "worst"], rows)


@app.command
def recovery(source: str = "scene:cif", *, bitrate: str = "800k") -> None:
    """From the end of an outage to the capture of the first frame from which all are exact."""
    rows = []
    for round_trip in (None, 20, 100, 600):
        times = []
        for start, length in ((1.0, 0.1), (1.3, 0.3), (1.6, 1.0), (1.1, 2.5)):
            dark = _both_ways(f"{(round_trip or 20) / 2}ms", outages=f"{start}s+{length}s")
            keys = {"duration": f"{start + length + 2.6:.1f}s", "channel": dark, "feedback": round_trip is not None}
            run = _run(source, {"bitrate": bitrate}, **keys)
            damaged = [frame.index for frame in run.frames if not frame.seen.exact]
            times.append(round(1000 * max((max(damaged, default=0) + 1) / run.clip.format.fps - start - length, 0)))
        rows.append([round_trip or "no feedback", *times])
    print_table(["round trip, ms", *(f"after {length} s, ms" for length in (0.1, 0.3, 1, 2.5))], rows)


class SharedFlow:
    """One sender and its receiver, with what the relay did to each of its packets."""

    def __init__(self, clip: Clip, scenario: Scenario, start: float, seed: int) -> None:
        self.clip, self.frames = clip, clip.read()
        self.entries: list[Entry] = []
        self.exact: list[bool] = []
        self.sender_delays: list[float] = []
        self.sender = SenderCore(
            clip.format,
            scenario.coding,
            start,
            feedback=scenario.feedback,
            seed=seed,
            on_frame=lambda sent: self.sender_delays.append(sent.delay),
        )
        self.receiver = ReceiverCore("copy", feedback=scenario.feedback, seed=seed)

    @property
    def overflow_share(self) -> float:
        return fmean(entry.fate.outcome == "overflow" for entry in self.entries)

    def bits(self, start: float, end: float) -> int:
        return sum(8 * (each.size + IP_UDP_HEADER_BYTES) for each in self._carried() if start <= each.time < end)

    def waits(self, link_delay: float) -> list[float]:
        return [entry.fate.delay - link_delay for entry in self._carried()]

    def _carried(self) -> Iterator[Entry]:
        return (entry for entry in self.entries if entry.fate.outcome == "forwarded")


def _share(source: str, scenario: Scenario, starts: list[float]) -> list[SharedFlow]:
    """The relay gives each flow a link of its own, so here all pass as one flow and are told apart by SSRC."""
    clip, entries = Clip.of(scenario, source), list[Entry]()
    relay = Relay(scenario.timeline(), scenario.seed, entries.append)
    flows = [SharedFlow(clip, scenario, start, seed) for seed, start in enumerate(starts)]
    by_ssrc = {flow.sender.transmitter.ssrc: flow for flow in flows}

    def send(flow: SharedFlow, datagrams: list[Datagram]) -> None:
        for datagram in datagrams:
            deliveries = relay.receive(datagram.data, now)
            flow.entries.append(entries[-1])
            deliver(deliveries)

    def deliver(deliveries: list[Delivery]) -> None:
        for data, _, reverse in deliveries:
            if not reverse:
                ssrc = int.from_bytes(data[4:8] if is_rtcp(data) else data[8:12])
                by_ssrc[stream_id(ssrc)].receiver.receive(data, now)
                continue
            for flow in flows:
                send(flow, flow.sender.pacer.add(flow.sender.receive(data, now), now, resends=True))

    now = 0.0
    while now < clip.seconds:
        deliver(relay.due(now))
        times = []
        for flow in flows:
            sender, receiver = flow.sender, flow.receiver
            if sender.due() <= now:
                send(flow, sender.pacer.add(sender.send(next(flow.frames), now), now))
            send(flow, sender.pacer.release(now))
            for data, _ in receiver.feedback(now):
                deliver(relay.receive(data, now, reverse=True))
            flow.exact += [picture.exact for picture in receiver.pictures(now)]
            times += [sender.due(), sender.pacer.next_due, receiver.next_wake()]
        now = max(now, min(time for time in (*times, relay.next_due) if time is not None))
    return flows


def _capacity(scenario: Scenario, second: int) -> float:
    """Bits that the bottleneck can carry in that second."""
    timeline = scenario.timeline()
    conditions = timeline.stage(timeline.locate(second + 0.5)[0]).directions[0]
    return conditions.rate or 12_000 * sum(stamp // 1000 == second for stamp in conditions.mahimahi)


def _packets_in_300_ms(kbps: int) -> int:
    return round(0.3 * 1000 * kbps / 8 / MTU)


def _both_ways(delay: str, **more: str) -> dict[str, Any]:
    return {"delay": delay, **more, "reverse": {"delay": delay, **more}}


def _scenario(coding: dict[str, Any], **keys: Any) -> Scenario:
    return Scenario.model_validate({"coding": {"mtu": MTU} | coding} | keys)


def _run(source: str, coding: dict[str, Any], **keys: Any) -> RunResult:
    scenario = _scenario(coding, **keys)
    return simulate(RunSetup.of(scenario, Clip.of(scenario, source)), scenario.timeline(), scenario.seed, full=False)


def _means(runs: list[RunResult], *keys: str) -> list[float]:
    summaries: list[Summary] = [summarise(run, keys) for run in runs]
    return [fmean(summary[key] for summary in summaries) for key in keys]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    app()
