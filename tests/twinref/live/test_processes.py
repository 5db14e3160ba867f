import base64
import resource
import signal
import subprocess
import urllib.error
from pathlib import Path
from statistics import fmean

import pytest

from tests.running import eventually, fetch, private_network
from tests.support import write_clip
from tests.twinref.live.roles import Roles, rows
from twinref.cli import run
from twinref.core.video.source import open_source
from twinref.live.address import Address, bind_udp, bound_address

# A busy machine may stall any process for a while. It must cost time, not frames.
PATIENT_RECEIVER = ("receive", "--listen", "0", "--jitter", "2s")
PATIENT_SENDER = ("send", "--no-shed")


@pytest.fixture
def start(kernels, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Roles(tmp_path) as roles:
        yield roles


def pixels(path):
    return [frame.tobytes() for frame in open_source(path)]


def offline(source, *coding):
    assert run(["encode", str(source), "-o", "stream.264", "--recon", "recon.y4m", *coding]) == 0
    return pixels("recon.y4m")


@pytest.mark.parametrize("coding", [(), ("--scheme", "mdc")], ids=["default", "mdc"])
def test_three_processes_give_the_pictures_of_decode_lose(start, carphone_frames, coding):
    source = write_clip(Path("clip.y4m"), carphone_frames[:40])
    pattern = "0000010000110000000111110000000010000011"
    Path("pattern.txt").write_text(pattern)
    receiver = start(*PATIENT_RECEIVER, "--reference", source, "-o", "live.y4m", "--csv", "received.csv")
    relay = start("relay", "--listen", "0", "--to", receiver.udp, "--pattern", "pattern.txt")
    sender = start(*PATIENT_SENDER, source, "--to", relay.udp, "--csv", "sent.csv", *coding)
    offline(source, *coding)
    assert run(["decode", "stream.264", "-o", "offline.y4m", "--lose", "pattern.txt"]) == 0
    assert sender.wait() == 0
    receiver.await_line("ended after 40 frames")

    assert pixels("live.y4m") == pixels("offline.y4m")
    sent, received = rows(Path("sent.csv")), rows(Path("received.csv"))
    assert [row["frame"] for row in sent] == [row["frame"] for row in received] == [str(n) for n in range(40)]
    arrived = [row["bytes"] if mark == "0" else "0" for row, mark in zip(sent, pattern, strict=True)]
    assert [row["bytes"] for row in received] == arrived
    assert relay.metric("relay_packets_total", outcome="lost") == pattern.count("1")
    assert receiver.metric("receiver_frames_total") == receiver.metric("receiver_end_to_end_seconds_count") == 40
    assert receiver.metric("receiver_frames_total", outcome="decoded") == pattern.count("0")
    assert receiver.metric("receiver_psnr_db") == pytest.approx(float(received[-1]["psnr_db"]))
    assert (receiver.stop(signal.SIGINT), relay.stop()) == (0, 0)


@pytest.fixture
def own_ports():
    """A port that the system chose could go to another socket while its process is down."""
    with private_network():
        yield 5004, 5006


def test_each_process_killed_and_restarted_and_steered_while_running(own_ports, start):
    receiver = start("receive", "--listen", own_ports[1], "--feedback")
    relay = start("relay", "--listen", own_ports[0], "--to", receiver.udp)
    to_receiver, to_relay = receiver.udp, relay.udp
    sender = start("send", "scene:64x48", "--loop", "--to", to_relay, "--feedback")
    receiver.await_more(5, "receiver_frames_total", outcome="decoded")
    sender.await_more(1, "sender_feedback_total", kind="report")

    relay.kill()
    receiver.await_more(5, "receiver_frames_total", outcome="concealed")
    start("relay", "--listen", to_relay, "--to", to_receiver)
    receiver.await_more(5, "receiver_packets_total", outcome="received")
    assert receiver.metric("receiver_streams_total") == 1

    receiver.kill()
    receiver = start("receive", "--listen", to_receiver, "--feedback", "--csv", "received.csv")
    assert receiver.udp == to_receiver
    eventually(lambda: any(row["exact"] == "1" for row in rows(Path("received.csv"))), "a clean picture")

    sender.kill()
    sender = start("send", "scene:96x64", "--loop", "--to", to_relay, "--scheme", "2hmcp", "--bitrate", "64k")
    eventually(lambda: receiver.metric("receiver_streams_total") >= 2, "the new sender to take over")

    coding = fetch(f"{sender.url}/api/coding", "PATCH", {"scheme": "mdc"})
    assert (coding["scheme"], coding["bitrate"]) == ("mdc", 64_000)
    assert sender.metric("sender_scheme_info", scheme="mdc") == 1
    assert fetch(f"{receiver.url}/api/conceal", "PUT", {"conceal": "Copy"})["conceal"] == "copy"
    for url, body in ((f"{sender.url}/api/coding", {"qp": 99}), (f"{receiver.url}/api/conceal", {"conceal": "cpy"})):
        with pytest.raises(urllib.error.HTTPError, match="400"):
            fetch(url, "PUT", body)
    receiver.await_more(5, "receiver_frames_total", outcome="decoded")
    assert sender.stop(signal.SIGINT) == 0
    eventually(lambda: receiver.log.count("ended after") >= 2, "the goodbye")
    assert receiver.stop() == 0


def test_srtp_from_a_pipe_with_estimated_psnr_and_a_sender_with_another_key(start, scene_clip):
    for name, first in (("key", 0), ("other", 1)):
        Path(name).write_bytes(base64.b64encode(bytes(range(first, first + 30))))
    receiver = start(*PATIENT_RECEIVER, "--srtp-key", "key", "-o", "live.y4m", "--csv", "received.csv", "--once")
    assert start("send", scene_clip, "--frames", 3, "--to", receiver.udp, "--srtp-key", "other").wait() == 0
    eventually(lambda: receiver.metric("receiver_packets_total", outcome="unauthenticated") >= 3, "refused packets")
    assert receiver.metric("receiver_streams_total") == 0
    sender = start(*PATIENT_SENDER, "-", "--to", receiver.udp, "--srtp-key", "key", stdin=subprocess.PIPE)
    sender.process.communicate(scene_clip.read_bytes())
    assert (sender.wait(), receiver.wait()) == (0, 0)
    assert pixels("live.y4m") == offline(scene_clip, "--mtu", "1190")
    assert (
        30 < fmean(float(estimate) for row in rows(Path("received.csv")) if (estimate := row["estimated_psnr_db"])) < 50
    )


def test_a_full_disk_leaves_whole_frames_and_the_stream_goes_on(start, scene_clip):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    receiver = start(*PATIENT_RECEIVER, "-o", "live.y4m", preexec_fn=small_disk)
    assert start(*PATIENT_SENDER, scene_clip, "--to", receiver.udp).wait() == 0
    receiver.await_line("ended after 30 frames")
    assert receiver.metric("receiver_output_errors_total") == 1
    assert receiver.stop() == 1
    assert "live.y4m: File too large" in receiver.log
    assert pixels("live.y4m") == offline(scene_clip)[:10]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("receive --listen {held}", "is in use"),
        ("receive --listen 0 --reference {clip} -o {clip}", "also an input"),
        ("receive --listen 0 -o missing/out.y4m", "no folder"),
        ("receive --listen 0 --conceal cpy", "copy"),
        ("receive --listen 0 --jitter 25", "25ms"),
        ("send {clip} --to nowhere", "HOST:PORT"),
        ("send {clip} --to {held} --csv {clip}", "also an input"),
        ("send {clip} --to {held} --sdp a.sdp --scheme mdc", "--second-to"),
    ],
)
def test_mistakes_get_one_line(start, scene_clip, capsys, command, cause):
    before = scene_clip.read_bytes()
    with bind_udp(Address("127.0.0.1", 0)) as held:
        assert run([word.format(held=bound_address(held), clip=scene_clip) for word in command.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert scene_clip.read_bytes() == before
