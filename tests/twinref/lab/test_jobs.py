import shutil
from functools import partial
from pathlib import Path

import pytest

from tests.support import ROOT
from tests.twinref.lab import errands
from twinref.core.video.errors import InputError
from twinref.lab.jobs import Job, run_jobs
from twinref.lab.journal import Journal


@pytest.fixture
def log(tmp_path):
    return str(tmp_path / "log")


def jobs(log, offsets=3):
    trials = [partial(errands.add, log, offset) for offset in range(offsets)]
    return [Job(partial(errands.prepare, log, base), trials) for base in (1, 2)]


def sums(results):
    return [[result["sum"] for result in job] for job in results]


def work_done(log):
    lines = Path(log).read_text().splitlines()
    Path(log).write_text("")
    return lines


@pytest.mark.parametrize("workers", [1, 2])
def test_each_job_is_prepared_once_and_results_keep_their_order(log, workers):
    assert sums(run_jobs(jobs(log) * 2, workers=workers)) == [[10, 11, 12], [20, 21, 22]] * 2
    assert sorted(work_done(log)) == [*(f"add {n}" for n in (10, 11, 12, 20, 21, 22)), "prepare 1", "prepare 2"]


def test_an_interrupted_run_resumes_with_only_what_is_left(tmp_path, log):
    run = partial(run_jobs, journal=tmp_path / "journal", workers=1)
    Path(f"{log}.fail2").touch()
    with pytest.raises(KeyboardInterrupt):
        run(jobs(log))
    assert work_done(log) == ["prepare 1", "add 10", "add 11"]

    Path(f"{log}.fail2").unlink()
    with (tmp_path / "journal").open("a") as journal:
        journal.write('{"key": "cut sho')
    first = run(jobs(log))
    assert work_done(log) == ["prepare 1", "add 12", "prepare 2", "add 20", "add 21", "add 22"]
    assert run(jobs(log)) == first
    assert work_done(log) == []
    run(jobs(log, offsets=4))
    assert work_done(log) == ["prepare 1", "add 13", "prepare 2", "add 23"]


def test_changed_files_or_code_are_not_answered_from_the_journal(tmp_path):
    clip, journal = tmp_path / "clip", tmp_path / "journal"
    for text, code in (("a", "old"), ("bb", "old"), ("bb", "new"), ("a", "old")):
        clip.write_text(text)
        assert run_jobs([Job(partial(errands.size, clip))], journal, code=code) == [[{"size": len(text)}]]
    assert len(Journal(journal).results) == 3


def test_a_dead_worker_is_reported(log):
    with pytest.raises(InputError, match="worker process died"):
        run_jobs([Job(partial(errands.die)), *jobs(log)], workers=2)


def test_a_version_1_journal_opens_and_another_file_is_left_alone(tmp_path):
    copy = Path(shutil.copy(ROOT / "tests/fixtures/journal-v1.jsonl", tmp_path))
    assert list(Journal(copy).results.values()) == [{"mean_psnr": 31.5}]
    copy.write_text("notes")
    with pytest.raises(InputError, match="not a version 1 journal"):
        Journal(copy)
    assert copy.read_text() == "notes"
