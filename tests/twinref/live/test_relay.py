"""The relay as a process, between plain UDP sockets."""

import resource
import socket
import subprocess
import sys
import time
import urllib.error
from contextlib import ExitStack

import pytest

from tests.channel.traffic import media, numbered
from tests.running import PATIENCE_SECONDS, eventually, fetch, private_network
from tests.twinref.live.roles import Roles
from twinref.cli import app, run
from twinref.config.channel_flags import channel_arguments
from twinref.core.channel.link.pattern import read_pattern
from twinref.core.channel.link.settings import ChannelSettings
from twinref.core.channel.rtp.capture import read_rtp_streams
from twinref.live.address import parse_address


class Bench(ExitStack):
    """A relay, a sender's socket and the target's."""

    def __init__(self, folder, *flags, **options):
        super().__init__()
        self.sender, self.target = self.socket(), self.socket()
        to = self.target.getsockname()[1]
        self.relay = self.enter_context(Roles(folder))("relay", "--listen", 0, "--to", to, *flags, **options)
        self.entrance = ("127.0.0.1", parse_address(self.relay.udp).port)

    def socket(self):
        sock = self.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        sock.bind(("127.0.0.1", 0))
        sock.settimeout(PATIENCE_SECONDS)
        return sock

    def api(self, method="GET", path="channel", body=None, **headers):
        return fetch(f"{self.relay.url}/api/{path}", method, body, headers)

    def counts(self):
        return self.api()["packets"]["forward"]

    def lost(self, packets):
        packets, before = list(packets), self.counts()
        for packet in packets:
            self.sender.sendto(packet, self.entrance)
        eventually(lambda: sum(self.counts().values()) == sum(before.values()) + len(packets), "the relay's count")
        arrived = {self.target.recv(65535) for _ in range(self.counts()["forwarded"] - before["forwarded"])}
        return [number for number, packet in enumerate(packets) if packet not in arrived]


@pytest.fixture(scope="module")
def shared_bench(tmp_path_factory):
    with Bench(tmp_path_factory.mktemp("relay")) as bench:
        yield bench


@pytest.fixture
def bench(shared_bench):
    shared_bench.api("PUT", body={})
    return shared_bench


def some(count=20):
    return map(numbered, range(count))


def test_replies_return_to_their_own_sender_and_strangers_are_not_relayed(bench):
    senders = {b"": bench.sender, bytes(65_507): bench.socket()}
    for message, sock in senders.items():
        sock.sendto(message, bench.entrance)
        received, origin = bench.target.recvfrom(65535)
        assert received == message
        bench.socket().sendto(b"stranger", origin)
        bench.target.sendto(b"re" + message[:3], origin)
    assert [sock.recvfrom(99) for sock in senders.values()] == [(b"re", bench.entrance), (b"re\0\0\0", bench.entrance)]


def test_each_direction_holds_packets_for_its_own_delay(bench):
    bench.api("PUT", body={"delay": "30ms", "reverse": {"delay": "60ms"}})
    start = time.perf_counter()
    bench.sender.sendto(b"ping", bench.entrance)
    origin = bench.target.recvfrom(99)[1]
    middle = time.perf_counter()
    bench.target.sendto(b"pong", origin)
    assert bench.sender.recv(99) == b"pong"
    assert middle - start >= 0.03
    assert time.perf_counter() - middle >= 0.06


def test_the_api_changes_the_channel(bench):
    lost_before = bench.relay.metric("relay_packets_total", outcome="lost", direction="forward")
    assert bench.lost(some()) == []
    bench.api("POST", "burst", {"length": 3})
    assert bench.lost(some()) == [0, 1, 2]
    assert bench.api()["bursts"]["3"] == 1
    assert bench.api("PATCH", body={"loss": "100%"})["state"] == "outage"
    assert len(bench.lost(some())) == 20
    bench.api("PATCH", body={"loss": "50%", "burst": 1})
    state = bench.api("PATCH", body={"delay": "1ms"})
    assert (state["loss"], state["burst"], state["delay"]) == pytest.approx((0.5, 1, 0.001))
    assert bench.lost(some()) == list(range(1, 20, 2))
    assert bench.relay.metric("relay_packets_total", outcome="lost", direction="forward") == lost_before + 33
    assert bench.relay.metric("relay_configured_loss_ratio", direction="forward") == pytest.approx(0.5)
    assert bench.api("PUT", body=state["settings"])["summary"] == state["summary"]


def test_a_scenario_runs_until_a_change_ends_it(bench):
    assert "double-loss" in [each["name"] for each in bench.api(path="scenarios")]
    assert bench.api("POST", "scenario", {"name": "Double-Loss"})["scenario"] == "double-loss"
    missing = bench.lost(map(media, range(60)))
    assert len(missing) == 2 and missing[1] == missing[0] + 1
    assert bench.api("PATCH", body={"loss": "1%"})["scenario"] is None


def test_a_burst_length_alone_keeps_the_loss_rate_of_any_model(bench):
    bench.api("PUT", body={"netem": "loss gemodel 10 40"})
    assert bench.api("PATCH", body={"burst": 5})["summary"] == "20% loss in bursts of 5"


@pytest.mark.parametrize(
    ("method", "path", "body", "headers", "status", "cause"),
    [
        ("PATCH", "channel", {"los": "5%"}, {}, 400, "did you mean loss?"),
        ("PATCH", "channel", {"loss": 5}, {}, 400, "did you mean 5%?"),
        ("PATCH", "channel", {"loss": "90%", "burst": 2}, {}, 400, "impossible"),
        ("PUT", "channel", {"reverse": {"pattern": "loss.txt"}}, {}, 400, "does not open files"),
        ("PUT", "channel", {"netem": "x" * 70_000}, {}, 413, "body is over"),
        ("POST", "scenario", {"name": "mine.toml"}, {}, 400, "no scenario is named"),
        ("POST", "burst", {"length": 10**9}, {}, 400, "100000"),
        ("PATCH", "channel", {"loss": "5%"}, {"Origin": "http://localhost:1"}, 403, "another origin"),
    ],
)
def test_a_refused_request_changes_nothing(bench, method, path, body, headers, status, cause):
    bench.api("PUT", body={"delay": "2ms"})
    with pytest.raises(urllib.error.HTTPError) as refusal:
        bench.api(method, path, body, **headers)
    assert refusal.value.code == status
    assert cause in refusal.value.read().decode()
    assert bench.api()["settings"] == {"delay": "0.002s"}


def test_off_loopback_the_api_needs_the_token(tmp_path):
    command = [sys.executable, "-m", "twinref", "relay", "--listen", "0", "--to", "9", "--http", "0.0.0.0:9702"]
    with private_network(), subprocess.Popen([*command, "--token", "sesame"], stderr=subprocess.DEVNULL) as relay:
        try:
            eventually(lambda: fetch("http://127.0.0.1:9702/healthz"), "the relay")
            with pytest.raises(urllib.error.HTTPError, match="401"):
                fetch("http://127.0.0.1:9702/api/channel", "PATCH", {"loss": "5%"})
            assert fetch("http://127.0.0.1:9702/api/channel", headers={"Authorization": "Bearer sesame"})["loss"] == 0
        finally:
            relay.terminate()


def test_a_recording_replays_and_the_capture_agrees(tmp_path):
    trace, pcap, packets = tmp_path / "trace.csv", tmp_path / "link.pcap", list(map(media, range(100)))
    with Bench(tmp_path, "--netem", "loss gemodel 10 50", "--seed", 4, "--record", trace, "--pcap", pcap) as first:
        missing = first.lost(packets)
        assert first.relay.stop() == 0
    assert "16.7% loss in bursts of 2" in first.relay.log
    assert f"dropped {len(missing)} of 100 packets" in first.relay.log
    assert [number for number in range(100) if read_pattern(trace).lost(number)] == missing != []
    assert str(read_rtp_streams(pcap)[0].pattern()) == str(read_pattern(trace)).strip("1")
    with Bench(tmp_path, "--trace", trace) as second:
        assert second.lost(packets) == missing


def test_a_full_disk_ends_the_capture_but_not_the_relay(tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    with Bench(tmp_path, "--pcap", tmp_path / "link.pcap", preexec_fn=limit_files) as bench:
        assert bench.lost(map(media, range(100))) == []
        assert bench.relay.stop() == 1
    assert "it ends here" in bench.relay.log
    assert (tmp_path / "link.pcap").stat().st_size == 24 + 76 * len(read_rtp_streams(tmp_path / "link.pcap")[0])


def test_a_pattern_is_described_and_a_likely_mix_up_is_pointed_out(tmp_path):
    (tmp_path / "loss.txt").write_text("1110")
    with Bench(tmp_path, "--pattern", tmp_path / "loss.txt", "--scenario", "") as bench:
        assert "75.0% lost" in bench.relay.log
        assert "--lost-symbol" in bench.relay.log


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--loss 5", "did you mean 5%?"),
        ("--loss 80% --burst 2", "impossible"),
        ("--pattern none.txt", "none.txt: No such file"),
        ("--pattern loss.txt --record loss.txt", "would be overwritten"),
        ("--scenario satelite", "did you mean satellite?"),
    ],
)
def test_mistakes_get_one_line(tmp_path, monkeypatch, capsys, flags, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "loss.txt").write_text("01")
    assert run(["relay", "--listen", "0", "--to", "9", *flags.split()]) == 2
    assert [cause in line for line in capsys.readouterr().err.splitlines()] == [True]
    assert (tmp_path / "loss.txt").read_text() == "01"


def test_a_relay_does_not_send_to_itself(capsys):
    with private_network():
        assert run(["relay", "--listen", "5004", "--to", "localhost:5004"]) == 2
    assert "itself" in capsys.readouterr().err


def test_settings_survive_the_trip_through_flags():
    settings = ChannelSettings(
        gilbert_elliott="1%,25%", outages="1s+5ms, 3s-4s", lose_frames=[1, 2], rate="1M", reverse={"netem": "delay 1ms"}
    )
    bound = app.parse_args(["relay", "--listen", "0", "--to", "9", *channel_arguments(settings)])[1]
    assert bound.arguments["channel"].given() == settings.given()
