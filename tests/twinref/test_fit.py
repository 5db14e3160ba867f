import shlex
import subprocess

import pytest

from tests.channel.traffic import REPORT, media
from tests.support import needs
from twinref.cli import run
from twinref.core.channel.link.fit import fit_models
from twinref.core.channel.link.loss import draw, gilbert, gilbert_elliott, independent
from twinref.core.channel.link.pattern import parse_pattern
from twinref.core.channel.link.settings import Impairments
from twinref.core.channel.rtp.capture import PcapEncoder, read_rtp_streams

LOSSES = parse_pattern("0011000100000111000010" * 20)


def best(pattern):
    return min(fit_models(pattern), key=lambda fit: fit.score)


def model_of(flags):
    words = shlex.split(flags)
    keys = {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
    return Impairments(**keys).conditions().loss


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("independent", independent(0.08)),
        ("Gilbert", gilbert(0.05, 3)),
        ("Gilbert-Elliott", gilbert_elliott(0.01, 0.1, 0.6, 0.02)),
    ],
)
def test_the_model_behind_a_pattern_is_found_and_its_flags_rebuild_it(name, model):
    fit = best(draw(model, 60_000, seed=2))
    found = model_of(fit.flags)
    assert fit.name == name
    assert found.state_loss == pytest.approx(model.state_loss, rel=0.15)
    assert sum(found.transitions, ()) == pytest.approx(sum(model.transitions, ()), rel=0.15)


@pytest.mark.parametrize("text", ["0", "1", "0000", "1111", "0011", "1000", "01" * 50, "0001000", "110" * 30])
def test_odd_patterns_give_flags_that_the_relay_takes(text):
    fits = fit_models(parse_pattern(text))
    assert [model_of(fit.flags).rate for fit in fits] == pytest.approx([fit.model.rate for fit in fits], abs=0.01)


def write_capture(path, host="127.0.0.1"):
    """`LOSSES` across the wrap of the sequence number, among packets that must not change it."""
    arrived = [media(index, sequence=65_500 + index) for index in range(len(LOSSES)) if not LOSSES.lost(index)]
    arrived[5], arrived[6] = arrived[6], arrived[5]
    arrived[9:9] = [arrived[8], REPORT, b"not RTP at all", media(2, sequence=65_502, resent=True)]
    arrived += [media(index, description=1) for index in (0, 1, 3)]
    encoder = PcapEncoder()
    records = (encoder.record(data, time / 30, (host, 4000), (host, 5004)) for time, data in enumerate(arrived))
    path.write_bytes(encoder.header + b"".join(records))
    return path


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_losses_are_read_from_sequence_gaps(tmp_path, host):
    streams = read_rtp_streams(write_capture(tmp_path / "link.pcap", host))
    assert [str(stream.pattern()) for stream in streams] == [str(LOSSES), "0010"]


@pytest.mark.parametrize("kind", ["pcapng", "pcap"])
def test_ethernet_captures_written_by_wireshark(tmp_path, kind):
    needs("text2pcap")
    dump = "".join(f"0000 {media(index).hex(' ')}\n" for index in (0, 1, 4, 5))
    command = ["text2pcap", "-q", "-F", kind, "-u", "4000,5004", "-", tmp_path / "link"]
    subprocess.run(command, input=dump, text=True, check=True, capture_output=True)
    assert str(read_rtp_streams(tmp_path / "link")[0].pattern()) == "001100"


def test_the_command(tmp_path, capsys):
    capture = write_capture(tmp_path / "link.pcap")
    assert run(["fit", str(capture), "--save-pattern", str(tmp_path / "loss.txt")]) == 0
    assert (tmp_path / "loss.txt").read_text().strip() == str(LOSSES)
    assert "440 entries, 31.8% lost" in capsys.readouterr().out
    assert run(["fit", str(capture), "--ssrc", "0x3"]) == 0
    assert "4 entries" in capsys.readouterr().out
    assert run(["fit", str(capture), "--ssrc", "7"]) == 2
    assert run(["fit", str(capture), "--save-pattern", str(capture)]) == 2


def test_a_capture_cut_anywhere_gives_a_fit_or_one_line(tmp_path):
    whole = write_capture(tmp_path / "link.pcap").read_bytes()
    statuses = set()
    for length in range(0, 260, 7):
        (tmp_path / "cut.pcap").write_bytes(whole[:length])
        statuses.add(run(["fit", str(tmp_path / "cut.pcap")]))
    assert statuses == {0, 2}
