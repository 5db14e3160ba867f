"""The page's view of the sender, relay and receiver, through their HTTP APIs."""

from collections.abc import AsyncIterator, Mapping
from typing import Any

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from twinref.core.video.errors import InputError
from twinref.live.address import Address
from twinref.live.outlets.output import Output

ROLES = ("sender", "relay", "receiver")
TIMEOUT = aiohttp.ClientTimeout(total=5)
CHANGE_TIMEOUT = aiohttp.ClientTimeout(total=90, connect=3)  # a receiver may first compile a concealment method
FEED_HEARTBEAT_SECONDS = 4.0
MAX_FEED_MESSAGE_BYTES = 64 << 20


class Unreachable(Exception):
    """A role that is down, starting or moving. Its message is fit for a user."""


class Roles:
    def __init__(self, addresses: Mapping[str, Address], token: str | None) -> None:
        self._addresses = addresses
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(use_dns_cache=False),  # a role may come back at another address
            headers={"Authorization": f"Bearer {token}"} if token else {},
            timeout=TIMEOUT,
        )

    async def close(self) -> None:
        await self._session.close()

    async def call(self, role: str, method: str, path: str, body: object = None) -> Any:
        """Returns the role's JSON, or its text. A refusal is an InputError."""
        timeout = TIMEOUT if method == "GET" else CHANGE_TIMEOUT
        try:
            async with self._session.request(method, self._url(role, path), json=body, timeout=timeout) as response:
                answer = await (response.json() if response.content_type == "application/json" else response.text())
        except (aiohttp.ClientError, TimeoutError, ValueError):
            raise Unreachable(f"the {role} at {self._addresses[role]} does not answer") from None
        if not response.ok:
            reason = answer.get("error") if isinstance(answer, dict) else response.reason
            raise InputError(f"the {role} refused: {reason}")
        return answer

    async def metrics(self, role: str) -> str:
        return await self.call(role, "GET", "/metrics")

    async def outputs(self) -> AsyncIterator[Output]:
        """The receiver's feed, until it breaks."""
        try:
            url = self._url("receiver", "/feed")
            async with self._session.ws_connect(
                url, heartbeat=FEED_HEARTBEAT_SECONDS, max_msg_size=MAX_FEED_MESSAGE_BYTES
            ) as socket:
                async for message in socket:
                    if message.type == aiohttp.WSMsgType.BINARY:
                        yield Output.parse(message.data)
        except (aiohttp.ClientError, TimeoutError, Unreachable):
            return

    def _url(self, role: str, path: str) -> str:
        if role not in self._addresses:
            raise Unreachable(f"the {role} has not started yet")
        return f"http://{self._addresses[role]}{path}"


def total(metrics: str, name: str, **labels: str) -> float:
    """The sum of the samples of that name, in Prometheus's text format, that carry the labels."""
    lines = "".join(line for line in metrics.splitlines(keepends=True) if line.startswith(name))
    samples = (sample for family in text_string_to_metric_families(lines) for sample in family.samples)
    return sum(sample.value for sample in samples if sample.name == name and labels.items() <= sample.labels.items())
