import pytest

from tests.channel.traffic import REPORT, carry, media, numbered, relay_with
from tests.support import ROOT
from twinref.core.channel.link.pattern import read_pattern
from twinref.core.channel.link.trace import HEADER, parse_trace
from twinref.core.video.errors import InputError

FIXTURE = ROOT / "tests/fixtures/trace-v1.csv"
ROUGH = {"loss": "10%", "burst": 2, "delay": "30ms", "jitter": "20ms", "duplicate": "5%", "corrupt": "5%"}


def converse(relay):
    packets = [REPORT if number % 9 == 0 else media(number) for number in range(300)]
    routes = [{"flow": "a"}, {"flow": "b"}, {"flow": "a", "reverse": True}]
    return [(round(time, 6), data) for route in routes for time, data in carry(relay, packets, 0.005, **route)]


def test_a_recorded_trace_does_the_same_again(tmp_path):
    entries = []
    first = converse(relay_with(**ROUGH, rate="60k", queue=5, reverse=ROUGH, seed=3, record=entries.append))
    (tmp_path / "trace.csv").write_text(HEADER + "".join(entry.row() for entry in entries))
    assert {entry.fate.outcome for entry in entries} == {"forwarded", "lost", "overflow"}
    assert converse(relay_with(trace=tmp_path / "trace.csv", seed=99)) == first


def test_version_1():
    departures = carry(relay_with(trace=FIXTURE), map(numbered, range(4)), interval=1)
    assert departures == [(0.04, numbered(0)), (2.01, numbered(2 + 2**63)), (2.02, numbered(2))]
    assert str(read_pattern(FIXTURE)) == "0101"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0101", "not a trace"),
        (HEADER, "no packet"),
        ("# twinref trace 2\n", "version 2"),
        (HEADER + "0,forward,0,media,8", "line 3"),
        (HEADER + "0,forward,0,media,8,forwarded,nan,,", "line 3"),
    ],
)
def test_errors(text, message):
    with pytest.raises(InputError, match=message):
        parse_trace(text)


def each_row(change):
    return lambda text: "\n".join(line if line[0] == "#" else change(line) for line in text.splitlines())


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t"),
        lambda text: "Field test\n,,,\n" + text.upper().replace("_", " ") + ",,,,,,,,\n",
        lambda text: "\n".join('"' + line.replace(",", '","') + '"' for line in text.splitlines()),
        each_row(lambda line: ",".join(reversed(line.split(","))) + ",note"),
        each_row(lambda line: line.rstrip(",")),
    ],
)
def test_a_trace_as_a_spreadsheet_saves_it(resave):
    assert parse_trace(resave(FIXTURE.read_text())) == parse_trace(FIXTURE.read_text())


@pytest.mark.parametrize(
    ("row", "message"),
    [("0,forward,0,media,8,gone,0,,", "outcome is 'gone'"), ('0,forward,0,media,8,lost,"1,200",,', "delay_ms is")],
)
def test_a_bad_cell_is_named(row, message):
    with pytest.raises(InputError, match=message):
        parse_trace(HEADER + row)
