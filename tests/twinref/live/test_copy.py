"""`send --copy` and `receive --forward` between FFmpeg and GStreamer, in a network of their own."""

import re
import signal
import socket
import subprocess
import threading
from pathlib import Path

import pytest

from tests.running import PATIENCE_SECONDS, await_listener, private_network
from tests.support import needs
from tests.twinref.live.roles import Roles, rows
from twinref.cli import run
from twinref.core.video.source import open_source
from twinref.live.send.copying import open_coded_source

FFMPEG = ("ffmpeg", "-nostdin", "-v", "error", "-y")
FRAMES, CAMERA, STATION = 40, 5000, 5600
ENCODERS = {
    "h264": ("-c:v", "libx264", "-qp", "14"),  # with B-frames, like the next
    "hevc": ("-c:v", "libx265", "-preset", "ultrafast", "-x265-params", "qp=14:log-level=none"),
}
LOSSES = "0" * 12 + "11" + "0" * 20 + "1" + "0" * 9 + "11" + "0" * 9000


@pytest.fixture(scope="module")
def coded(tmp_path_factory, carphone):
    needs("ffmpeg")
    folder = tmp_path_factory.mktemp("coded")
    for codec, encoder in ENCODERS.items():
        source = folder / f"{codec}.mp4"
        subprocess.run([*FFMPEG, "-i", carphone, "-frames:v", str(FRAMES), *encoder, source], check=True)
        for suffix in ("ts", codec):
            subprocess.run([*FFMPEG, "-i", source, "-c", "copy", folder / f"{codec}.{suffix}"], check=True)
    return folder


@pytest.fixture
def start(kernels, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with private_network(), Roles(tmp_path) as roles:
        yield roles


def pixels(path):
    return [frame.tobytes() for frame in open_source(path)]


def lossy_way_to_station(start):
    Path("losses.txt").write_text(LOSSES)
    receiver = start("receive", "--listen", "0", "--forward", STATION, "--jitter", "1s", "--once", "--csv", "got.csv")
    return receiver, start("relay", "--listen", "0", "--to", receiver.udp, "--pattern", "losses.txt").udp


@pytest.mark.parametrize(("codec", "through_pipe"), [("h264", False), ("hevc", True)])
def test_gstreamer_gets_every_picture_through_a_lossy_link(start, coded, codec, through_pipe):
    needs("gst-launch-1.0")
    receiver, relay = lossy_way_to_station(start)
    name = {"h264": "h264", "hevc": "h265"}[codec]
    pipeline = f"udpsrc address=127.0.0.1 port={STATION} buffer-size=400000 caps=application/x-rtp ! rtp{name}depay"
    store = f"! video/x-{name},stream-format=byte-stream ! filesink buffer-mode=unbuffered location=out.{codec}"
    with subprocess.Popen(["gst-launch-1.0", "-q", "-e", *f"{pipeline} {store}".split()]) as station:
        start.callback(station.kill)
        await_listener(STATION)
        try:
            with subprocess.Popen(["cat", coded / f"{codec}.ts"], stdout=subprocess.PIPE) as camera:
                source = "-" if through_pipe else coded / f"{codec}.mp4"
                assert start("send", source, "--copy", "--to", relay, stdin=camera.stdout).wait() == 0
            assert receiver.wait() == 0
            await_listener(STATION)  # what it has not read when it is interrupted is lost
        finally:
            station.send_signal(signal.SIGINT)
    assert pixels(f"out.{codec}") == pixels(coded / f"{codec}.mp4")
    assert "repaired" in {row["outcome"] for row in rows(Path("got.csv"))}
    assert "FFmpeg" not in receiver.log


@pytest.mark.parametrize(("codec", "source"), [("h264", "camera.sdp"), ("hevc", f"rtp://127.0.0.1:{CAMERA}")])
def test_rtp_from_ffmpeg_is_copied(start, coded, codec, source):
    camera = [*FFMPEG, "-re", "-i", coded / f"{codec}.{'mp4' if codec == 'h264' else 'ts'}", "-c", "copy", "-f", "rtp"]
    url = f"rtp://127.0.0.1:{CAMERA}"
    subprocess.run([*camera, "-frames:v", "1", "-sdp_file", "camera.sdp", url], check=True)
    receiver = start("receive", "--listen", "0", "--jitter", "1s", "--once", "-o", "out.y4m")
    sender = start("send", source, "--copy", "--to", receiver.udp, "--frames", FRAMES)
    await_listener(CAMERA)
    subprocess.run([*camera, url], check=True, stdout=subprocess.DEVNULL)
    assert (sender.wait(), receiver.wait()) == (0, 0)
    assert pixels("out.y4m") == pixels(coded / f"{codec}.mp4")


def serve_rtsp(server, camera, description):
    """Answers one client as an IP camera does, and lets FFmpeg send the packets."""
    client, _ = server.accept()
    with client, client.makefile("rb") as requests:
        while request := b"".join(iter(lambda: requests.readline().strip(b"\r\n"), b"")).decode():
            number, body, more = re.search(r"CSeq: (\d+)", request)[1], "", "Session: 1\r\n"
            if request.startswith("DESCRIBE"):
                body, more = description, f"Content-Length: {len(description)}\r\n"
            elif request.startswith("SETUP"):
                port = re.search(r"client_port=(\d+)", request)[1]
                more += f"Transport: RTP/AVP/UDP;unicast;client_port={port}-{int(port) + 1}\r\n"
            client.sendall(f"RTSP/1.0 200 OK\r\nCSeq: {number}\r\n{more}\r\n{body}".encode())
            if request.startswith("PLAY"):
                send = [*camera, "-rtpflags", "send_bye", f"rtp://127.0.0.1:{port}"]
                subprocess.run(send, check=True, stdout=subprocess.DEVNULL)


def test_an_rtsp_camera_is_read_and_its_password_is_not_shown(start, coded):
    camera = [*FFMPEG, "-re", "-i", coded / "h264.mp4", "-c", "copy", "-f", "rtp"]
    subprocess.run([*camera, "-frames:v", "1", "-sdp_file", "camera.sdp", f"rtp://127.0.0.1:{CAMERA}"], check=True)
    with socket.create_server(("127.0.0.1", 8554)) as server:
        description = Path("camera.sdp").read_text().replace(f" {CAMERA} ", " 0 ")
        threading.Thread(target=serve_rtsp, args=(server, camera, description), daemon=True).start()
        source = open_coded_source("rtsp://me:secret@127.0.0.1:8554/main")
        received, stored = list(source), list(open_coded_source(str(coded / "h264.mp4")))
    assert [unit.nals[-1] for unit in received] == [unit.nals[-1] for unit in stored]
    # FFmpeg gives the first frame of RTSP no time.
    assert len({got.timestamp - sent.timestamp for got, sent in zip(received[1:], stored[1:], strict=True)}) == 1
    assert source.name == "rtsp://127.0.0.1:8554/main"


@pytest.mark.parametrize("codec", ENCODERS)
def test_ffmpeg_plays_a_copied_stream_with_its_parity(start, coded, codec):
    sender = start("send", coded / f"{codec}.mp4", "--copy", "--to", STATION, "--sdp", "a.sdp", "--wait", "4s")
    sender.await_line("sending to")
    sender.process.send_signal(signal.SIGSTOP)  # until FFmpeg listens, however long that takes
    play = [*FFMPEG, "-protocol_whitelist", "file,udp,rtp", "-i", "a.sdp", "-fps_mode", "passthrough", "out.y4m"]
    with subprocess.Popen(play) as player:
        await_listener(STATION)
        sender.process.send_signal(signal.SIGCONT)
        assert (sender.wait(), player.wait(PATIENCE_SECONDS)) == (0, 0)
    assert pixels("out.y4m") == pixels(coded / f"{codec}.mp4")


@pytest.mark.parametrize("codec", ENCODERS)
def test_every_container_gives_the_same_slices_and_a_loop_goes_on_in_time(coded, codec):
    sources = [open_coded_source(str(coded / f"{codec}.{suffix}")) for suffix in ("mp4", "ts", codec)]
    assert {(one.codec, one.reorders, one.format.width) for one in sources} == {(codec, True, 176)}
    assert len({tuple(unit.nals[-1] for unit in source) for source in sources}) == 1
    looping = open_coded_source(str(coded / f"{codec}.mp4")).frames(loop=True)
    assert sorted(next(looping).timestamp for _ in range(2 * FRAMES)) == list(range(0, 2 * FRAMES * 3003, 3003))


@pytest.mark.parametrize(
    ("source", "flags", "complaint"),
    [
        ("h264.mp4", ["--bitrate", "1M", "--effort", "balanced"], "--bitrate and --effort cannot apply"),
        ("h264.mp4", ["--no-sketches"], "--sketches cannot apply"),
        ("h264.mp4", ["--size", "cif", "--samples"], "--samples and --size cannot apply"),
        ("h264.mp4", ["--csv", "h264.mp4"], "h264.mp4"),
        ("scene", [], "--copy takes coded video"),
        ("raw.y4m", [], "holds rawvideo"),
        ("noise.264", [], "noise.264"),
        ("empty.264", [], "empty.264"),
    ],
)
def test_what_cannot_be_copied_is_refused_by_name(coded, monkeypatch, capsys, source, flags, complaint):
    monkeypatch.chdir(coded)
    Path("raw.y4m").write_bytes(b"YUV4MPEG2 W2 H2 F30:1\nFRAME\n" + bytes(6))
    Path("noise.264").write_bytes(b"\0\0\1\x65" + bytes(range(4, 200)))
    Path("empty.264").touch()
    assert run(["send", source, "--copy", "--to", "127.0.0.1:9", *flags]) != 0
    assert complaint in capsys.readouterr().err
