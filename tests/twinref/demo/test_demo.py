"""`twinref demo` as a user runs it."""

import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.running import PATIENCE_SECONDS, Demo, eventually
from tests.support import unavailable
from twinref.cli import run

pytestmark = pytest.mark.usefixtures("kernels")


def children(demo):
    """Their process ids, by command."""
    if sys.platform != "linux":
        unavailable("needs /proc")
    lists = Path(f"/proc/{demo.process.pid}/task").glob("*/children")
    pids = [int(pid) for path in lists for pid in path.read_text().split()]
    return {Path(f"/proc/{pid}/cmdline").read_text().split("\0twinref\0")[1].split("\0")[0]: pid for pid in pids}


def is_running(pid):
    try:
        return bool(Path(f"/proc/{pid}/cmdline").read_bytes())  # a zombie has none
    except OSError:
        return False


def test_a_piped_run_prints_plain_lines_and_a_true_summary(tmp_path, carphone):
    (tmp_path / "pattern.txt").write_text("0000000001")
    with Demo(tmp_path, carphone, "--pattern", tmp_path / "pattern.txt", "--bitrate", "200k") as demo:
        pids = children(demo)
        eventually(lambda: demo.metric("twinref_page_baseline_frame_psnr_db_count") >= 90, "three seconds of video")
        demo.process.send_signal(signal.SIGINT)
        assert demo.process.wait(PATIENCE_SECONDS) == 0
    assert pids.keys() == {"send", "relay", "receive"}
    assert not any(map(is_running, pids.values()))
    lines, summary = demo.output.split("Summary")
    assert "\x1b" not in demo.output
    assert re.search(r"^ +2 s +\d+ frames", lines, re.MULTILINE)
    rate, mean, worst = zip(*re.findall(r"(\d+) kb/s +([\d.]+) dB +([\d.]+) dB", summary), strict=True)
    assert float(rate[1]) == pytest.approx(200, rel=0.1)
    assert all(15 < float(low) < float(average) < 50 for low, average in zip(worst, mean, strict=True))
    lost, packets = map(int, re.search(r"(\d+) of (\d+) packets lost", summary).groups())
    assert 0.05 < lost / packets < 0.5


def test_a_terminal_gets_a_live_view_until_the_duration_is_over():
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "twinref", "demo", "scene:qcif", "--duration", "1.5", "--http", "127.0.0.1:0"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    screen = b""
    with subprocess.Popen([*command, "--scenario", "satellite"], stdin=theirs, stdout=theirs, env=environment) as demo:
        os.close(theirs)
        with open(ours, "rb", buffering=0) as terminal, pytest.raises(OSError, match="Input/output"):  # noqa: PTH123
            while text := terminal.read(4096):
                screen += text
    assert demo.returncode == 0
    assert screen.count(b"Ctrl-C stops") > 1
    assert b"satellite" in screen
    assert b"Summary of" in screen


def test_a_killed_demo_leaves_no_process(tmp_path):
    with Demo(tmp_path, "scene:qcif") as demo:
        pids = children(demo)
        demo.process.kill()
    assert len(pids) == 3
    eventually(lambda: not any(map(is_running, pids.values())), "the children to end")


def test_a_child_that_dies_ends_the_demo_and_is_named(tmp_path):
    with Demo(tmp_path, "scene:qcif") as demo:
        pids = children(demo)
        os.kill(pids["relay"], signal.SIGKILL)
        assert demo.process.wait(PATIENCE_SECONDS) == 1
    assert "the relay was killed by signal 9" in demo.output
    assert not any(map(is_running, pids.values()))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.y4m"], "missing.y4m"),
        (["--scenario", "satelite"], "satellite"),
        (["--loss", "5"], "did you mean 5%"),
        (["--loss", "90%", "--burst", "1"], "burst"),
        (["--pattern", "missing.txt"], "missing.txt"),
        (["--conceal", "cpy"], "copy"),
        (["--duration", "0"], "duration"),
        (["--duration", "soon"], "duration"),
        (["--http", "nowhere"], "HOST:PORT"),
        (["-"], "read twice"),
    ],
)
def test_bad_input_gets_one_line(capsys, arguments, cause):
    assert run(["demo", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_a_port_in_use_is_named(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert run(["demo", "--http", f"127.0.0.1:{taken.getsockname()[1]}"]) == 2
    assert "in use" in capsys.readouterr().err
