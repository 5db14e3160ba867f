import re
import subprocess

import pytest

import twinref
from tests.channel.traffic import media
from tests.support import needs
from tests.video.clips import contents
from twinref.cli import run
from twinref.core.channel.rtp.pcap import PcapEncoder, read_datagrams
from twinref.core.channel.rtp.peek import is_rtcp

FRAMES = 40
CODING = ["--frames", str(FRAMES), "--bitrate", "300k", "--mtu", "400"]


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    folder = tmp_path_factory.mktemp("capture")
    assert run(["encode", "scene:qcif", "-o", str(folder / "a.pcap"), "--recon", str(folder / "a.y4m"), *CODING]) == 0
    return list(read_datagrams(folder / "a.pcap")), contents(twinref.open_source(folder / "a.y4m"))


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(datagrams):
    encoder = PcapEncoder()
    with open("in.pcap", "wb") as file:  # noqa: PTH123
        file.write(encoder.header)
        for each in sorted(datagrams, key=lambda each: each.time):
            file.write(encoder.record(each.data, each.time, ("127.0.0.1", 4000), ("127.0.0.1", each.port)))


def decoded(*flags):
    assert run(["decode", "in.pcap", "-o", "out.y4m", *flags]) == 0
    return contents(twinref.open_source("out.y4m"))


def test_wireshark_counts_the_rate_that_encode_prints(capsys):
    needs("tshark")
    assert run(["encode", "scene:qcif", "-o", "a.pcap", *CODING]) == 0
    wire, packets = re.search(r"([\d.]+) kb/s on the wire in (\d+) packets", capsys.readouterr().out).groups()
    command = "tshark -r a.pcap -d udp.port==5004,rtp -T fields -e ip.len -e rtcp.pt"
    rows = [line.split("\t") for line in subprocess.check_output(command.split(), text=True).splitlines()]
    sizes = [int(size) for size, _ in rows]
    assert (len(rows), max(sizes) <= 400 + 28) == (int(packets), True)
    assert sum(sizes) * 8 * 30 / FRAMES / 1000 == pytest.approx(float(wire), abs=0.06)
    assert "200" in rows[0][1]
    assert "203" in rows[-1][1]


def test_a_whole_capture_gives_the_encoders_pictures(sent):
    save(sent[0])
    assert decoded() == sent[1]


@pytest.mark.parametrize("gone", [slice(0, 30), slice(-30, None), slice(20, 110), slice(0, None, 2), slice(None)])
def test_one_picture_for_every_frame_whichever_media_is_removed(sent, gone):
    removed = [each for each in sent[0] if not is_rtcp(each.data)][gone]
    save(each for each in sent[0] if each not in removed)
    pictures = decoded()
    assert (len(pictures), pictures == sent[1]) == (FRAMES, False)


def test_a_pattern_loses_the_same_as_removing_packets(sent, tmp_path):
    (tmp_path / "lose.txt").write_text("0" * 40 + "1" * 25 + "0" * 1000)
    save(sent[0])
    by_pattern = decoded("--lose", "lose.txt")
    removed = [each for each in sent[0] if not is_rtcp(each.data)][40:65]
    save(each for each in sent[0] if each not in removed)
    assert decoded() == by_pattern != sent[1]


def test_packets_that_come_after_their_deadline_are_too_late(sent):
    save(each._replace(time=each.time + 0.4) if 0.5 <= each.time < 0.7 else each for each in sent[0])
    assert decoded()[17] != sent[1][17]
    assert decoded("--jitter", "500ms") == sent[1]


def test_several_streams_are_listed_and_one_can_be_chosen(sent, capsys):
    ssrc = next(each.data[8:12].hex() for each in sent[0] if not is_rtcp(each.data))
    save([*sent[0], *(sent[0][0]._replace(data=media(index)) for index in range(5))])
    assert run(["decode", "in.pcap", "-o", "out.y4m"]) == 2
    assert re.search(f"--ssrc among 0x{ssrc} .*, 0x00000002 ", capsys.readouterr().err)
    assert decoded("--ssrc", f"0x{ssrc}") == sent[1]


def test_one_stream_at_two_points_of_its_path(sent, capsys):
    save([*sent[0], *(each._replace(port=6000) for each in sent[0][::2])])
    assert run(["decode", "in.pcap", "-o", "out.y4m"]) == 2
    assert "--port" in capsys.readouterr().err
    assert decoded("--port", "5004") == sent[1]


def test_two_descriptions_are_one_video():
    assert run(["encode", "scene:qcif", "-o", "in.pcap", "--recon", "a.y4m", "--scheme", "mdc", *CODING]) == 0
    assert decoded() == contents(twinref.open_source("a.y4m"))


def test_a_capture_without_rtp(sent, capsys):
    save([sent[0][0]._replace(data=b"\x80\x60 not RTP at all")] * 3)
    assert run(["decode", "in.pcap", "-o", "out.y4m"]) == 2
    assert "holds no RTP" in capsys.readouterr().err
