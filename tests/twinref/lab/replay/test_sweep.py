import json
import signal
import statistics
import subprocess
import sys
from contextlib import ExitStack

import pytest

import twinref.lab.replay.sweep
from tests.running import PATIENCE_SECONDS, eventually
from tests.twinref.live.roles import rows
from twinref.cli import run
from twinref.config.scenario import Scenario
from twinref.lab.replay.run import replay

SWEEP = """
version = 1
seed = 5
frames = 20
conceal = "copy"
variant = [{ name = "resends", feedback = true, coding = { scheme = "single" }, expect = { mean_psnr = 5 } }]

[sweep]
clips = ["scene:64x48", "scene:48x32"]
schemes = ["single", "2HMCP"]
rates = ["qp 30", "80kbps"]
channels = [{ name = "bursty", loss = "20%", burst = 2 }, { delay = "5ms" }]
seeds = 3
"""
RUNS = 2 * 3 * 2 * 2 * 3
KILLED_AT_THE_FIFTH_RESULT = """
import signal
from twinref.cli import main
from twinref.lab.journal import Journal

def add(self, key, result, add=Journal.add):
    add(self, key, result)
    if len(self.results) == 5:
        signal.raise_signal(signal.SIGKILL)

Journal.add = add
main()
"""


@pytest.fixture(scope="module")
def scenario(tmp_path_factory, kernels):
    path = tmp_path_factory.mktemp("sweep") / "sweep.toml"
    path.write_text(SWEEP)
    return path


@pytest.fixture(scope="module")
def finished(scenario):
    assert run(["replay", str(scenario), "--out", str(scenario.parent / "out"), "--workers", "1"]) == 0
    return scenario.parent / "out"


def test_every_combination_runs_and_equals_a_replay_of_its_own(finished):
    runs = rows(finished / "runs.csv")
    assert len({tuple(row.values())[:5] for row in runs}) == RUNS
    chosen = [row for row in runs if tuple(row.values())[:4] == ("scene:48x32", "bursty", "80k", "2hmcp")]
    keys = {"coding": {"scheme": "2hmcp", "bitrate": "80k"}, "channel": {"loss": "20%", "burst": 2}, "conceal": "copy"}
    alone = [
        replay(Scenario(source="scene:48x32", frames=20, seed=seed, **keys)).summaries["main"] for seed in (5, 6, 7)
    ]
    scores = [summary["mean_psnr"] for summary in alone]
    assert [float(row["mean_psnr"]) for row in chosen] == pytest.approx(scores)

    summary = json.loads((finished / "summary.json").read_text())
    (mean,) = (row for row in summary["means"] if tuple(row.values())[:4] == tuple(chosen[0].values())[:4])
    assert mean["mean_psnr"] == pytest.approx(statistics.mean(scores))
    assert mean["mean_psnr_ci95"] == pytest.approx(4.303 * statistics.stdev(scores) / 3**0.5, rel=1e-3)
    assert mean["mean_psnr_ci95"] > 0
    assert len(summary["checks"]) == 8


def test_a_stream_is_encoded_once_for_all_channels_and_seeds(scenario, monkeypatch):
    encoded, transmit = [], twinref.lab.replay.sweep.transmit
    monkeypatch.setattr(
        twinref.lab.replay.sweep, "transmit", lambda *stream: encoded.append(stream) or transmit(*stream)
    )
    sweep = {"channels": [{"loss": "5%"}, {"loss": "9%"}], "seeds": 3}
    results = replay(
        Scenario(source="scene:48x32", frames=5, variant=[{"name": "b", "conceal": "copy"}], sweep=sweep), workers=1
    )
    assert (len(encoded), sum(map(len, results.runs.values()))) == (1, 12)


def test_the_gain_over_the_first_contender_is_paired_by_seed():
    sweep = {"schemes": ["single", "2hmcp"], "channels": [{"loss": "20%"}], "seeds": 3}
    results = replay(Scenario(source="scene:48x32", frames=20, sweep=sweep), workers=1)
    (first, theirs), (second, ours) = results.runs.items()
    gains = [a["mean_psnr"] - b["mean_psnr"] for a, b in zip(ours, theirs, strict=True)]
    assert results.gain(first) is None
    assert results.gain(second).margin == pytest.approx(4.303 * statistics.stdev(gains) / 3**0.5, rel=1e-3)


def test_a_killed_sweep_resumes_with_every_finished_result(scenario, finished, tmp_path):
    journal = tmp_path / "journal.jsonl"
    arguments = ["replay", str(scenario), "--out", str(tmp_path)]
    command = [sys.executable, "-c", KILLED_AT_THE_FIFTH_RESULT, *arguments, "--workers", "2"]
    # The workers hold the pipe, so this returns only once they have ended too.
    assert subprocess.run(command, stdout=subprocess.PIPE, timeout=PATIENCE_SECONDS).returncode == -signal.SIGKILL
    kept = journal.read_text()
    assert kept.count("\n") == 1 + 5
    assert run([*arguments, "--workers", "1"]) == 0
    assert journal.read_text().startswith(kept)
    assert journal.read_text().count("\n") == 1 + RUNS
    assert (tmp_path / "runs.csv").read_text() == (finished / "runs.csv").read_text()


def test_dask_gives_the_same_results(scenario, finished, tmp_path):
    distributed = pytest.importorskip("distributed")
    contact = tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--scheduler-file", contact, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--nthreads", "1", "--no-nanny"]
    with ExitStack() as stack:
        for role in (["scheduler", "--port", "0"], worker, worker):
            process = subprocess.Popen([sys.executable, "-m", "dask", *role, *local], stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
        eventually(lambda: contact.read_text().endswith("}"), "the scheduler")
        address = json.loads(contact.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, PATIENCE_SECONDS)
            assert run(["replay", str(scenario), "--out", str(tmp_path), "--scheduler", address]) == 0
            tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(tasks) == 2 and sum(tasks.values()) > RUNS
    assert (tmp_path / "runs.csv").read_text() == (finished / "runs.csv").read_text()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("--live", "virtual clock"), ("--workers 0", "at least 1"), ("--scheduler pigeon://loft", "tcp://HOST:PORT")],
)
def test_flags_that_a_sweep_cannot_follow(scenario, tmp_path, capsys, flags, cause):
    assert run(["replay", str(scenario), "--out", str(tmp_path), *flags.split()]) == 2
    assert cause in capsys.readouterr().err
