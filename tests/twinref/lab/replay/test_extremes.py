"""What a replay says of runs that go as badly as they can, and of links with a bottleneck."""

import json
import warnings

import pytest

from tests.twinref.live.roles import rows
from twinref.cli import run
from twinref.config.scenario import Scenario
from twinref.lab.replay.run import replay

pytestmark = pytest.mark.usefixtures("kernels")

SMALL = {"source": "scene:64x48", "frames": 45, "conceal": "copy", "coding": {"scheme": "single", "qp": 24, "gop": 15}}
GENEROUS = {"recovery_time": "9s", "longest_freeze": "9s", "delay_p95": "9s"}


def play(out=None, **keys):
    return replay(Scenario(**SMALL | keys), out, workers=1)


@pytest.mark.parametrize(
    "keys",
    [{"channel": {"loss": "100%"}}, {"channel": {"loss": "100%"}, "frames": 1}, {"channel": {"outages": "1s-9s"}}],
)
def test_a_link_that_never_returns_meets_no_limit_however_generous(keys, caplog):
    results = play(expect=GENEROUS, **keys)
    assert [check.passed for check in results.checks] == [False] * 3
    assert results.summaries["main"]["recovery_time"] is None
    assert "recovery_time is unknown" in str(results.checks[1]) and results.table()[1][0][-1] == "unknown"
    assert "RTCP port" not in caplog.text


@pytest.mark.parametrize(("lost", "recovery"), [([33], None), ([2, 41], 12 / 30), ([2, 43, 44], 12 / 30), ([], 0)])
def test_damage_at_the_end_is_unknown_once_it_outlasts_every_recovery(lost, recovery):
    results = play(channel={"lose_frames": lost}, expect=GENEROUS)
    assert (results.summaries["main"]["recovery_time"], results.passed) == (recovery, recovery is not None)


def test_one_frame_has_a_report(tmp_path):
    assert play(tmp_path, frames=1, expect={"recovery_time": "0s", "longest_freeze": "0s"}).passed
    assert len(rows(tmp_path / "frames.csv")) == 1


def test_a_sweep_shows_unknown_in_every_file(tmp_path):
    results = play(tmp_path, frames=10, sweep={"channels": [{"loss": "100%"}, {}], "seeds": 2}, expect=GENEROUS)
    assert [check.passed for check in results.checks] == [False] * 3 + [True] * 3
    assert [row["recovery_time"] for row in rows(tmp_path / "means.csv")] == ["", "0.0"]
    assert json.loads((tmp_path / "summary.json").read_text())["means"][0]["late_frames"] is None
    assert ">unknown<" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_damaged_picture_is_not_captioned_as_decoded_and_any_script_can_name_a_phase(tmp_path):
    phases = [{"at": "500ms", "name": "隧道"}]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        play(tmp_path, channel={"lose_frames": [16]}, phase=phases, variant=[{"name": "基准", "coding": {"gop": 0}}])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "[1] 隧道 [2] 基准</figcaption>" in page
    assert "dB, damaged by an earlier loss, " in page


@pytest.mark.parametrize("bottleneck", ["rate", "mahimahi"])
def test_the_share_of_capacity_and_the_queue(tmp_path, bottleneck):
    (tmp_path / "trace").write_text("10\n20\n")
    channel = {"rate": "1.2M"} if bottleneck == "rate" else {"mahimahi": tmp_path / "trace"}
    results = play(channel=channel | {"delay": "50ms"})
    summary, traffic = results.summaries["main"], results.runs["main"].traffic
    assert summary["capacity_used"] == pytest.approx(traffic.wire_bytes * 8 / 1.5 / 1.2e6, rel=0.02)
    assert 0 < summary["queue_p95"] <= summary["queue_p99"] < 0.04
    assert 0.05 < summary["delay_p95"] < 0.25


def test_without_a_bottleneck_its_expectations_fail_and_say_why():
    results = play(frames=5, expect={"capacity_used": "0%", "queue_p95": "1s"})
    assert [(check.passed, "bottleneck" in str(check)) for check in results.checks] == [(False, True)] * 2


@pytest.mark.parametrize(("keys", "flags"), [("fps = 500", ["--video"]), ("sweep.seeds = 2", ["--scheduler", "x://y"])])
def test_a_refused_replay_touches_nothing(tmp_path, keys, flags):
    (tmp_path / "a.toml").write_text(f"version = 1\nsource = 'scene:64x48'\nframes = 5\n{keys}")
    assert run(["replay", str(tmp_path / "a.toml"), "--out", str(tmp_path / "out"), *flags]) == 2
    assert not (tmp_path / "out").exists()
