"""twinref relay"""

import asyncio
import logging
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from twinref.config.channel_flags import DEFAULT_CHANNEL, ChannelFlags

log = logging.getLogger(__name__)


def relay(
    *,
    listen: str,
    to: str,
    channel: ChannelFlags = DEFAULT_CHANNEL,
    scenario: str | None = None,
    seed: int | None = None,
    record: Path | None = None,
    pcap: Path | None = None,
    http: str | None = None,
    token: Annotated[str | None, Parameter(env_var="TWINREF_TOKEN")] = None,
) -> int:
    """Forward UDP in both directions through a lossy channel.

    Args:
        listen: HOST:PORT that senders send to.
        to: HOST:PORT of the receiver. A name is looked up again every second.
        scenario: Follow the channel of a shipped scenario or a file, over and over. Flags change its base channel.
        seed: The same seed loses the same packets. It is the scenario's, or 0.
        record: Write the fate of every packet to this file, for --trace or `twinref fit`.
        pcap: Write the packets that leave to this capture file.
        http: HOST:PORT for /metrics, /healthz and the API.
        token: What API calls must present when --http is not on loopback.
    """
    from prometheus_client import CollectorRegistry

    from twinref.config.scenario.load import load_scenario, scenario_path
    from twinref.config.scenario.model import Scenario
    from twinref.core.channel.metrics import RelayMetrics
    from twinref.core.channel.relay import Relay
    from twinref.core.video.output import check_outputs
    from twinref.live.address import parse_address
    from twinref.live.http import HttpService
    from twinref.live.process import clock, run
    from twinref.live.relay.api import RelayApi
    from twinref.live.relay.files import Recorder
    from twinref.live.relay.sockets import RelaySockets

    plan = (load_scenario(scenario) if scenario else Scenario()).with_channel(channel)
    timeline = plan.timeline(repeat=True)
    check_outputs([record, pcap], [*plan.inputs(), scenario_path(scenario) if scenario else None])
    recorder = Recorder(record, pcap)
    core = Relay(timeline, plan.seed if seed is None else seed, recorder.record if record else None)
    registry = CollectorRegistry()
    registry.register(RelayMetrics(core, clock))
    service = HttpService("relay", parse_address(http) if http else None, registry, token)
    RelayApi(core, service, plan.name if scenario else None)

    async def serve(stop: asyncio.Event) -> None:
        async with RelaySockets(core, parse_address(listen), parse_address(to), recorder) as sockets:
            forward, reverse = timeline.stages[0].directions
            log.info("relay: listening on %s", sockets.address)
            log.info("relay: to %s with %s", to, f"scenario {plan.name}" if scenario else forward.describe())
            if plan.channel.reverse.model_fields_set:
                log.info("relay: back with %s", reverse.describe())
            for warning in timeline.warnings():
                log.warning("relay: %s", warning)
            with recorder:  # after the port is ours, so that a second relay does not empty the first one's files
                async with service:
                    await stop.wait()
        packets = core.tallies[0].packets
        dropped = packets.total() - packets["forwarded"]
        log.info(
            "relay: dropped %d of %d packets (%.2f%%)", dropped, packets.total(), 100 * dropped / (packets.total() or 1)
        )

    run(serve)
    return int(recorder.failed)
