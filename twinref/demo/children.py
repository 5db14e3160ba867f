"""The demo's child processes. Each ends when its standard input does, so none outlives even a killed demo."""

import asyncio
import os
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Self

from twinref.core.video.errors import InputError
from twinref.live.address import Address, parse_address
from twinref.live.process import START_ON_INPUT, STOP_ON_EOF

STOP_SECONDS = 5.0
_ENVIRONMENT = {STOP_ON_EOF: "1", START_ON_INPUT: "1", "PYTHONUNBUFFERED": "1", "PYTHONIOENCODING": "utf-8"}
_READY = re.compile(r"metrics at http://(\S+)/metrics")
_ROUTINE = re.compile(r"sending to |joined stream |stream \w+ ended")


class Child:
    """Enter it to load the process, which starts its work on `ready`. Lines that it logs after that go to `on_line`."""

    def __init__(self, role: str, arguments: Sequence[str], on_line: Callable[[str], None]) -> None:
        self.role = role
        self._arguments = arguments
        self._on_line = on_line
        self._last_line = ""
        self._http: asyncio.Future[Address] = asyncio.get_running_loop().create_future()

    async def __aenter__(self) -> Self:
        self._process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "twinref", *self._arguments),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
            env=os.environ | _ENVIRONMENT,
            start_new_session=True,  # Ctrl-C is for the demo, which reads the last metrics before it stops them
        )
        self.ended = asyncio.create_task(self._read_log())
        return self

    async def __aexit__(self, *_: object) -> None:
        assert self._process.stdin
        self._on_line = lambda _: None  # the demo's summary covers their own
        self._process.stdin.close()
        await asyncio.wait([self.ended], timeout=STOP_SECONDS if self._http.done() else 0)
        with suppress(ProcessLookupError):
            self._process.kill()
        await self._process.wait()

    async def ready(self) -> Address:
        """Its HTTP address, once it serves."""
        assert self._process.stdin
        with suppress(OSError, RuntimeError):  # it has ended already, which is reported below
            self._process.stdin.write(b"\n")
        either: list[asyncio.Future[Any]] = [self._http, self.ended]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if not self._http.done():
            raise InputError(f"the {self.role} did not start: {self._last_line}")
        return self._http.result()

    def epitaph(self) -> str:
        status = self._process.returncode or 0
        return f"the {self.role} " + (
            f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        )

    async def _read_log(self) -> None:
        assert self._process.stdout
        async for raw in self._process.stdout:
            self._last_line = line = raw.decode(errors="replace").rstrip().removeprefix("twinref: ")
            if self._http.done():
                if not _ROUTINE.search(line):
                    self._on_line(line)
            elif match := _READY.search(line):
                self._http.set_result(parse_address(match[1]))
        await self._process.wait()
