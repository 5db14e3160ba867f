import json
import re
import tomllib
import zlib

import pytest

from tests.support import ROOT
from tests.twinref.live.roles import rows
from twinref.cli import run
from twinref.config.scenario import Scenario, load_scenario, shipped_scenarios
from twinref.core.video.source import open_source
from twinref.lab import BASELINE_GOP
from twinref.lab.replay.run import replay

pytestmark = pytest.mark.usefixtures("kernels")

FIXTURE = ROOT / "tests/fixtures/scenario-v1.toml"
SMALL = {"source": "scene:64x48", "frames": 45, "conceal": "copy", "coding": {"scheme": "single", "qp": 24, "gop": 15}}


def play(live=False, **keys):
    results = replay(Scenario(**SMALL | keys), live=live)
    return results.runs["main"].frames, results.summaries["main"]


def checksums(frames):
    return [frame.seen.checksum for frame in frames]


def checksums_in(path):
    return [f"{zlib.crc32(frame.tobytes()):08x}" for frame in open_source(path)]


def test_the_same_seed_writes_the_same_files(tmp_path):
    for folder, flags in (("a", []), ("b", ["--video"]), ("c", ["--seed", "8"])):
        assert run(["replay", str(FIXTURE), "--out", str(tmp_path / folder), *flags]) == 0
    assert sorted(path.name for path in (tmp_path / "a").iterdir()) == ["frames.csv", "report.html", "summary.json"]
    for name in ("frames.csv", "summary.json"):
        first, second, other = ((tmp_path / folder / name).read_bytes() for folder in "abc")
        assert first == second != other

    table, summary = rows(tmp_path / "a/frames.csv"), json.loads((tmp_path / "a/summary.json").read_text())
    fine = [row for row in table if row["variant"] == "fine"]
    assert [row["crc32"][2:] for row in fine] == checksums_in(tmp_path / "b/fine.y4m")
    assert {row["phase"] for row in table if row["outcome"] != "decoded"} == {"fade"}
    assert summary["runs"]["fine"]["mean_psnr"] == pytest.approx(sum(float(row["psnr_db"]) for row in fine) / 30)
    assert summary["runs"]["fine"]["settings"]["coding"]["qp"] == 20
    assert (summary["version"], summary["passed"], len(summary["checks"])) == (1, True, 3)
    assert Scenario(**summary["scenario"]).timeline() == load_scenario(FIXTURE).timeline()


@pytest.mark.parametrize("scheme", ["adaptive", "mdc", "interleaved"])
def test_the_pictures_are_those_of_decode_lose(tmp_path, monkeypatch, scene_clip, scheme):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "loss.txt").write_text("000010001100000111000000100001")
    keys = {"coding": {"scheme": scheme}, "channel": {"pattern": "loss.txt", "delay": "70ms"}, "conceal": "auto"}
    frames, _ = play(source=str(scene_clip), frames=None, **keys)
    assert run(["encode", str(scene_clip), "-o", "a.264", "--scheme", scheme]) == 0
    assert run(["decode", "a.264", "-o", "a.y4m", "--lose", "loss.txt"]) == 0
    assert checksums(frames) == checksums_in("a.y4m")


@pytest.mark.parametrize("coding", [{"scheme": "adaptive", "mtu": 300, "bitrate": "200k"}, {"scheme": "mdc"}], ids=str)
def test_live_gives_the_pictures_of_the_virtual_clock(coding):
    keys = {
        "coding": coding,
        "conceal": "auto",
        "buffer": "2s",
        "channel": {"loss": "10%", "burst": 2, "delay": "20ms", "jitter": "15ms", "duplicate": "5%"},
        "phase": [{"at": "500ms", "loss": "100%"}, {"at": "600ms", "drop": 1}],
    }
    virtual, live = play(**keys)[0], play(live=True, **keys)[0]
    assert sum(frame.packets_missing > 0 for frame in virtual) > 3
    assert checksums(live) == checksums(virtual)


def test_without_loss_nothing_is_missed():
    frames, summary = play(channel={"delay": "300ms"})
    assert [frame.seen.psnr for frame in frames] == [frame.sent.clean_psnr for frame in frames]
    assert [summary[key] for key in ("loss_percent", "freezes", "recovery_time", "late_frames")] == [0] * 4
    assert frames[20].seen.delay == pytest.approx(0.4, abs=1e-3)
    assert summary["bitrate_kbps"] < summary["udp_kbps"]


def test_an_outage_is_a_freeze_and_recovery_waits_for_the_keyframe():
    frames, summary = play(channel={"lose_frames": list(range(16, 24))})
    assert [frame.index for frame in frames if frame.packets_missing] == list(range(16, 24))
    assert (summary["freezes"], summary["longest_freeze"]) == (1, pytest.approx(9 / 30))
    assert summary["recovery_time"] == pytest.approx((30 - 24) / 30)
    assert summary["loss_percent"] == pytest.approx(100 * 8 / 45)


@pytest.mark.parametrize("channel", [{"loss": "100%"}, {"outages": "0s-700ms"}, {"outages": "1s-9s"}, {"corrupt": 0.5}])
def test_every_source_frame_gets_a_row(channel):
    frames, summary = play(channel=channel)
    assert [frame.index for frame in frames] == list(range(45))
    assert summary["mean_psnr"] < summary["clean_psnr"] - 1


def test_feedback_helps_only_as_far_as_the_way_back_carries_it():
    def quality(feedback, reverse):
        channel = {"lose_frames": [5, 20], "delay": "10ms", "reverse": reverse}
        return play(feedback=feedback, channel=channel, coding={"scheme": "single", "qp": 24})[1]

    without, served, cut = quality(False, {}), quality(True, {"delay": "10ms"}), quality(True, {"loss": "100%"})
    assert served["mean_psnr"] == served["clean_psnr"] > without["mean_psnr"] + 1
    assert served["udp_kbps"] > without["udp_kbps"]
    assert cut["mean_psnr"] == without["mean_psnr"]


@pytest.mark.parametrize(
    "expectation",
    ["mean_psnr = 60", "worst_psnr = 40", "mean_ssim = 1", "longest_freeze = '200ms'", "recovery_time = '100ms'"],
)
def test_a_failed_expectation_gives_status_1(tmp_path, capsys, expectation):
    keys = "source = 'scene:64x48'\nframes = 30\ncoding.scheme = 'single'\nchannel.outages = '200ms-500ms'"
    (tmp_path / "gate.toml").write_text(f"version = 1\n{keys}\nexpect.{expectation}")
    assert run(["replay", str(tmp_path / "gate.toml"), "--out", str(tmp_path)]) == 1
    assert f"FAILED: main: {expectation.split()[0]} is" in capsys.readouterr().out
    assert "FAILED" in (tmp_path / "report.html").read_text()


def test_names_stay_text_and_the_report_needs_no_other_file(tmp_path):
    name = "=1+<b>../$x$"
    keys = {"name": name, "frames": 10, "variant": [{"name": name}], "phase": [{"at": "100ms", "name": name}]}
    replay(Scenario(**SMALL | keys), tmp_path / "out", video=True)
    html = (tmp_path / "out/report.html").read_text()
    assert "<b>" not in html
    assert html.count("src=") == html.count('src="data:') > 3
    assert rows(tmp_path / "out/frames.csv")[-1]["variant"] == f"'{name}"
    assert sorted(path.name for path in tmp_path.rglob("*.y4m")) == ["1-b-x.y4m", "main.y4m"]


def test_the_video_never_overwrites_the_source(tmp_path, scene_clip, capsys):
    source = tmp_path / "main.y4m"
    source.write_bytes(scene_clip.read_bytes())
    assert run(["replay", "bursty", "--source", str(source), "--out", str(tmp_path), "--video"]) == 2
    assert "would be overwritten" in capsys.readouterr().err
    assert source.read_bytes() == scene_clip.read_bytes()


@pytest.mark.parametrize("name", shipped_scenarios())
def test_each_shipped_scenario_meets_its_expectations(name):
    scenario = load_scenario(name)
    assert {variant.coding.gop for variant in scenario.variant if variant.name == "baseline"} <= {BASELINE_GOP}
    results = replay(scenario.model_copy(update={"variant": ()}))
    assert results.checks and [str(check) for check in results.checks if not check.passed] == []
    assert results.runs["main"].frames[-1].seen.outcome != "missing"


def test_the_examples_in_the_docs_need_no_extra():
    examples = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/scenarios.md").read_text(encoding="utf-8"), re.DOTALL)
    single, sweep = (Scenario(**tomllib.loads(example)) for example in examples)
    assert all(source.startswith("scene") for source in (single.source, *sweep.sweep.clips))
    assert replay(single).passed
