"""The commands and programs of docs/recipes.md, in a network of their own since their ports are fixed."""

import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import av
import pytest

from tests.running import PATIENCE_SECONDS, await_listener, eventually, private_network
from tests.senders import FFMPEG, FRAMES, decoded, make_clip
from tests.support import ROOT, needs

PAGE = (ROOT / "docs/recipes.md").read_text()
STAND_INS = {
    "twinref": f'exec {sys.executable} -m twinref "$@"',
    "rpicam-vid": f"exec {FFMPEG} -re -i camera.264 -c copy -flush_packets 1 -f h264 -",
}


def line(containing):
    lines = [one for block in re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL) for one in block.splitlines()]
    (found,) = (one for one in lines if containing in one)
    return found


@pytest.fixture
def shell(kernels, tmp_path, monkeypatch):
    """Starts a command line, with its messages in the file that is named."""
    monkeypatch.chdir(tmp_path)
    for name, command in STAND_INS.items():
        Path(name).write_text(f"#!/bin/sh\n{command}\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    make_clip("camera.264")

    def end(process):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def start(command, log):
        with Path(log).open("w") as file:
            streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
            process = subprocess.Popen(["bash", "-o", "pipefail", "-c", command], start_new_session=True, **streams)
        stack.callback(end, process)
        return process

    with private_network(), ExitStack() as stack:
        yield start


def interrupt(process):
    os.killpg(process.pid, signal.SIGINT)  # as Ctrl-C does
    return process.wait(PATIENCE_SECONDS)


def test_a_camera_to_a_ground_station_with_a_capture(shell):
    needs("gst-launch-1.0", "dumpcap")
    capture = shell(line("dumpcap").replace("flight.pcapng", "- > flight.pcapng"), "capture.log")
    player = shell(line("udpsrc").replace("autovideosink", "filesink buffer-mode=2 location=player.yuv"), "player.log")
    station = shell(line("--forward") + " --once --jitter 1s", "station.log")
    eventually(lambda: "File:" in Path("capture.log").read_text(), "the capture")
    await_listener(5600)
    await_listener(5006)
    assert shell(line("rpicam-vid"), "camera.log").wait(PATIENCE_SECONDS) == 0, Path("camera.log").read_text()
    assert station.wait(PATIENCE_SECONDS) == 0

    expected = decoded("camera.264")
    assert f"{FRAMES} frames, {FRAMES} decoded" in Path("station.log").read_text()
    assert len(decoded("flight.mp4")) == FRAMES
    eventually(lambda: Path("player.yuv").read_bytes().startswith(b"".join(expected[:10])), "the player's pictures")
    assert interrupt(player) == interrupt(capture) == 0
    assert shell(line("twinref decode") + " --jitter 1s", "decode.log").wait(PATIENCE_SECONDS) == 0
    assert decoded("flight.y4m") == expected


def test_watching_in_ffplay(shell):
    needs("ffplay")
    watching = shell(line("ffplay").replace("-o - ", "--once -o - "), "watching.log")
    await_listener(5006)
    url = "'rtp://127.0.0.1:5006?rtcpport=5006'"
    assert shell(f"{FFMPEG} -re -i camera.264 -c copy -f rtp -rtpflags send_bye {url}", "ffmpeg.log").wait() == 0
    assert watching.wait(PATIENCE_SECONDS) == 0
    assert re.search(r"rawvideo.*128x96", Path("watching.log").read_text())
    assert f"{FRAMES} frames" in Path("watching.log").read_text()


def test_the_opencv_loops(shell):
    pytest.importorskip("cv2")
    for name, program in zip(("sends", "receives"), re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL), strict=True):
        Path(f"{name}.py").write_text(program)
    receiving = shell(f"{sys.executable} receives.py", "receives.log")
    await_listener(5006)
    assert shell(f"{sys.executable} sends.py {make_clip('clip.mp4')}", "sends.log").wait(PATIENCE_SECONDS) == 0
    assert receiving.wait(PATIENCE_SECONDS) == 0
    assert "0.0% loss" in Path("receives.log").read_text()
    with av.open("edges.png") as image:
        edges = next(image.decode()).to_ndarray()
    assert edges.shape == (96, 128)
    assert 0.01 < (edges > 0).mean() < 0.5
