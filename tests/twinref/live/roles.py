"""Senders, relays and receivers as real processes on loopback."""

import csv
import re
import signal
import subprocess
import sys
from contextlib import ExitStack

from tests.running import PATIENCE_SECONDS, eventually, fetch
from twinref.demo.page.roles import total


class Role:
    def __init__(self, log, arguments, **options):
        self._log = log
        with log.open("w") as file:
            command = [sys.executable, "-m", "twinref", *map(str, arguments), "--http", "127.0.0.1:0"]
            self.process = subprocess.Popen(command, stderr=file, **{"stdin": subprocess.DEVNULL} | options)

    @property
    def log(self):
        return self._log.read_text()

    @property
    def url(self):
        return self.await_line(r"metrics at (\S+)/metrics")[1]

    @property
    def udp(self):
        assert fetch(f"{self.url}/healthz")
        return self.await_line(r"listening on (\S+)")[1]

    def await_line(self, pattern):
        eventually(lambda: self.process.poll() is not None or re.search(pattern, self.log), pattern)
        match = re.search(pattern, self.log)
        assert match, self.log
        return match

    def metric(self, name, **labels):
        return total(fetch(f"{self.url}/metrics"), f"twinref_{name}", **labels)

    def await_more(self, amount, name, **labels):
        goal = self.metric(name, **labels) + amount
        eventually(lambda: self.metric(name, **labels) >= goal, f"{name} {labels} to reach {goal}")

    def wait(self):
        status = self.process.wait(PATIENCE_SECONDS)
        assert "Traceback" not in self.log, self.log
        return status

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Roles(ExitStack):
    """Call it to start a process. All are ended on leaving."""

    def __init__(self, folder):
        super().__init__()
        self._folder, self._count = folder, 0

    def __call__(self, *arguments, **options):
        self._count += 1
        role = Role(self._folder / f"{arguments[0]}-{self._count}.log", arguments, **options)
        self.callback(role.kill)
        return role


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))
