import re

import pytest

from tests.support import ROOT
from twinref.cli import run
from twinref.config.scenario import load_scenario, shipped_scenarios
from twinref.core.video.errors import InputError

FIXTURE = ROOT / "tests/fixtures/scenario-v1.toml"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / FIXTURE.name).write_bytes(text.encode(encoding))
        return load_scenario(tmp_path / FIXTURE.name)

    return load


def test_version_1():
    scenario = load_scenario(FIXTURE)
    main, fine = scenario.runs().values()
    assert (main.coding.bitrate, main.expect.mean_psnr) == (64_000, 10)
    assert (fine.coding.scheme, fine.coding.qp, fine.coding.bitrate, fine.conceal) == ("2hmcp", 20, None, "copy")
    assert (fine.expect.mean_psnr, fine.expect.mean_ssim) == (None, 0.1)
    assert [(stage.start, stage.directions[0].describe()) for stage in scenario.timeline().stages] == [
        (0, "no random loss, 20 ms delay"),
        (0.2, "20% loss in bursts of 2, 20 ms delay"),
        (0.7, "no random loss, 20 ms delay"),
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_encodings_and_line_ends(load, encoding):
    assert load(FIXTURE.read_text().replace("\n", "\r\n\r\n"), encoding) == load_scenario(FIXTURE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"20%"', '"20 %"'),
        ('"20%"', "0.2  # a fifth"),
        ('"64k"', '"64kbps"'),
        ('"64k"', "64000"),
        ('"2hmcp"', '"2HMCP"'),
        ('"copy"', '"Copy"'),
        ("[channel]", "[Channel]"),
        ("mean_psnr", "Mean-PSNR"),
        ('"10 dB"', "10"),
    ],
)
def test_other_spellings(load, old, new):
    assert load(FIXTURE.read_text().replace(old, new)) == load_scenario(FIXTURE)


def test_paths_are_relative_to_the_file(load, tmp_path):
    (tmp_path / "loss.txt").write_text("0001")
    scenario = load("version = 1\nsource = 'clip é.y4m'\nphase = [{at = '1s', reverse.pattern = 'loss.txt'}]")
    assert scenario.source == str(tmp_path / "clip é.y4m")
    assert scenario.timeline().stages[1].directions[1].loss.rate == 0.25


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("burst", "brust", "phase[1].brust: unknown key: did you mean burst?"),
        ("{ loss", "{ los", "channel.reverse.los: unknown key: did you mean loss?"),
        ("[[phase]]", "[[phases]]", "phases: unknown key: did you mean phase?"),
        ("seed = 7", "loss = 0.1", "loss: unknown key: it belongs under channel"),
        ('"2hmcp"', '"2hmpc"', "coding.scheme: '2hmpc' is unknown: did you mean 2hmcp?"),
        ('"copy"', '"cpoy"', "conceal: "),
        ('"20%"', "20", "phase[1].loss: 20 is above 1: did you mean 20%?"),
        ('"20%"', "20%", 'write loss = "20%"'),
        ('"20%"', "“20%”", "straight quotes"),
        ('"20%"', '"90%"', "phase[1]: 90% loss in bursts of 2 is impossible"),
        ('loss = "20%"', "", "phase[1]: a burst length needs a loss rate"),
        ('"700ms"', '"100ms"', "phase[2].at: 0.1s is not after"),
        ('"700ms"', '"7s"', "phase[2].at: 7s is not within the duration"),
        ("[[variant]]", "[variant]", "double brackets"),
        ('"fine"', '"Main"', "a name of its own"),
        ('delay = "20ms"', "pattern = 'none.txt'", "none.txt: No such file"),
        ("version = 1", "", "version = 1"),
        ("version = 1", "version = 2", "version 2 is unknown"),
        ("[expect]", "[sweep]\nseeds = 1_000_000_000\n[expect]", "over the limit of 100,000"),
        ("[expect]", "[sweep]\nrates = ['qp60']\n[expect]", "sweep.rates[1]: qp60"),
        ("[expect]", "[sweep]\nchannels = [{burst = 2}]\n[expect]", "sweep.channels[1]: a burst length"),
        ("[expect]", "#" * 2**20, "larger than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_an_error_names_the_file_the_key_and_the_cure(load, old, new, message):
    with pytest.raises(InputError) as error:
        load(FIXTURE.read_text().replace(old, new))
    assert FIXTURE.name in str(error.value)
    assert message in str(error.value)


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_shipped_scenario_can_be_printed_and_loaded_as_a_file(name, load, capsys):
    assert run(["scenarios", name]) == 0
    text = capsys.readouterr().out
    assert "Illustrative, not measured" in text or "The link of RFC 8867" in text
    assert load(text).timeline() == load_scenario(name.upper()).timeline()


def test_the_piped_list_has_one_a_line_name_first(capsys):
    assert run(["scenarios"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == [
        *("bounded-recovery", "bursty", "cellular-handover", "congestion", "double-loss", "low-latency"),
        *("outage", "satellite", "single-loss", "varying-capacity", "wifi-fading"),
    ]


def test_the_examples_in_the_docs_load(load):
    single, sweep = map(load, re.findall(r"```toml\n(.*?)```", (ROOT / "docs/scenarios.md").read_text(), re.DOTALL))
    assert (list(single.runs()), len(sweep.sweep.channels)) == (["main", "keyframes"], 2)
