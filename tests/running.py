"""A real `twinref demo` for tests, and a network of its own to run it in."""

import ctypes
import json
import os
import re
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from tests.support import needs, needs_root
from twinref.demo.kernels import compile_all
from twinref.demo.page.roles import total

PATIENCE_SECONDS = 120
CLONE_NEWNET = 0x40000000


def eventually(check, what):
    """Returns the first true result of `check`. A connection that fails counts as not yet."""
    deadline, failure = time.monotonic() + PATIENCE_SECONDS, None
    while time.monotonic() < deadline:
        try:
            if result := check():
                return result
        except OSError as error:
            failure = error
        time.sleep(0.2)
    raise AssertionError(f"gave up waiting for {what}") from failure


def await_listener(port):
    """Until a UDP socket in this thread's network has that port, and has read all that came."""
    idle = rf":{port:04X} [0-9A-F:]+ \w\w \w+:0{{8}} "
    eventually(lambda: re.search(idle, Path("/proc/thread-self/net/udp").read_text()), f"a listener on {port}")


def fetch(url, method="GET", body=None, headers=None):
    """JSON or text. Proxies of the environment are bypassed."""
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(url, data, {"Content-Type": "application/json", **(headers or {})}, method=method)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=30) as response:
        text = response.read().decode()
        return json.loads(text) if response.headers.get_content_type() == "application/json" else text


class Demo:
    """Its output goes to a file, which unlike a pipe never fills."""

    def __init__(self, folder, *arguments, http="127.0.0.1:0"):
        self._log = folder / "demo.log"
        self._command = [sys.executable, "-m", "twinref", "demo", *map(str, arguments)]
        self._http = http

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def start(self):
        """A second start takes the port of the first."""
        compile_all()  # here it may take as long as it needs
        with self._log.open("w") as log:
            self.process = subprocess.Popen([*self._command, "--http", self._http], stdout=log, stderr=log)
        try:
            eventually(lambda: "WHEP:" in self.output or self.process.poll() is not None, "the demo to start")
            assert "WHEP:" in self.output, self.output
        except BaseException:
            self.process.kill()
            raise
        self.url, self.whep = (re.search(rf"{name}: +(\S+)", self.output)[1].rstrip("/") for name in ("Page", "WHEP"))
        self._http = self.url.removeprefix("http://")
        return self

    def stop(self):
        self.process.terminate()
        self.process.wait(PATIENCE_SECONDS)

    @property
    def output(self):
        return self._log.read_text()

    def metric(self, name, **labels):
        return total(fetch(f"{self.url}/metrics"), name, **labels)

    def status(self):
        return fetch(f"{self.url}/api/status")


def ip(*commands):
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


@contextmanager
def private_network():
    """Moves this thread, and so the processes that it starts, to a new network namespace with no way out."""
    needs("ip")
    needs_root()
    libc = ctypes.CDLL(None, use_errno=True)
    with Path("/proc/thread-self/ns/net").open() as home:
        assert libc.unshare(CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())
        try:
            # WebRTC ignores loopback, and Chromium offers only the interface of the default route.
            ip(
                "link set lo up",
                "link add near type veth peer name far",
                "address add 192.0.2.1/24 dev near",
                "link set near up",
                "link set far up",
                "route add default dev near",
            )
            yield
        finally:
            assert libc.setns(home.fileno(), CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())
