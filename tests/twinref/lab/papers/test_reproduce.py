import csv
import re

import pytest

from tests.support import write_clip
from tests.transmit import cropped
from twinref.cli import run
from twinref.core.channel.link.pattern import parse_pattern
from twinref.lab.confidence import Estimate
from twinref.lab.papers.clips import ClipFolder
from twinref.lab.papers.findings import gain, gain_at_equal_rate, ranking
from twinref.lab.papers.plan import Measurement


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def reproduce(paper, clips, out, *flags):
    return run(["reproduce", paper, "--clips", str(clips), "--out", str(out), "--workers", "1", *flags])


@pytest.fixture
def clips(tmp_path):
    (tmp_path / "clips").mkdir()
    return tmp_path / "clips"


def test_all_papers_run_on_the_clips_that_are_there(clips, tmp_path, carphone_frames, caplog, capsys):
    for name in ("foreman_qcif", "carphone_qcif", "garden_sif"):
        write_clip(clips / f"{name}.y4m", carphone_frames[:48:2])
    out = tmp_path / "out"
    assert reproduce("all", clips, out, "--frames", "12") == 0

    assert re.search(r"stefan_qcif\.y4m is not in .*: get it from https://", caplog.text)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "football_sif.y4m is not in" in page
    assert page.count('src="data:image/png') == page.count("src=") == len(list(out.glob("*.png"))) == 12

    findings = {(row["Paper"], row["Claim"]): row for row in rows(out / "summary.csv")}
    assert {paper for paper, _ in findings} == {"tsai", "ma", "zheng", "zhang", "liu"}
    reproduced = sum(row["Verdict"] == "reproduced" for row in findings.values())
    assert f"Of {len(findings)} claims: {reproduced} reproduced, " in page
    assert not any("Stefan" in claim for _, claim in findings)
    table = {row["Method"]: row for row in rows(out / "tsai-table-2.csv")}
    assert float(table["Proposed"]["Published dB"]) == 30.15
    difference = float(table["Proposed"]["Our dB"]) - float(table["2H"]["Our dB"])
    assert findings["tsai", "Foreman: Proposed over 2H"]["Ours"].lstrip("'").startswith(f"{difference:+.2f} ± ")
    assert float(table["M1"]["Our dB"]) < float(table["M1"]["Our dB without loss"])
    assert float(table["M1"]["Our kb/s"]) < float(table["M1+IR20"]["Our kb/s"])
    assert f"{difference:+.2f} ± " in capsys.readouterr().out
    assert f"{difference:+.2f} ± " in (out / "summary.md").read_text(encoding="utf-8")


def test_patterns_of_ones_own_replace_the_drawn_ones(clips, tmp_path, carphone_frames):
    write_clip(clips / "foreman.y4m", carphone_frames[:24])
    (tmp_path / "none.txt").write_text("0" * 24)
    assert reproduce("liu", clips, tmp_path, "--pattern", str(tmp_path / "none.txt")) == 0
    assert len({row["dB"] for row in rows(tmp_path / "liu-bursts.csv")}) == 1


@pytest.mark.parametrize(("folder", "cause"), [("clips", "none of the clips"), ("nowhere", "not a folder")])
def test_without_clips_it_says_so_and_writes_nothing(clips, tmp_path, capsys, folder, cause):
    assert reproduce("zhang", tmp_path / folder, tmp_path / "out") == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_clips_are_found_under_their_usual_names(clips, carphone_frames):
    small = [cropped(frame, 0, 0, 64, 48) for frame in carphone_frames[:14]]
    write_clip(clips / "Mother-Daughter_CIF.y4m", small)
    write_clip(clips / "news_cif.y4m", carphone_frames[:20])
    write_clip(clips / "news_qcif.y4m", carphone_frames[:13])
    (clips / "table_qcif.yuv").write_bytes(bytes(176 * 144 * 3 // 2 * 30))
    folder = ClipFolder(clips)
    assert {frame.width for frame in folder.find("mother_daughter", "qcif", 300).read()} == {176}
    assert folder.find("news", "qcif", 300).frames == 13
    assert len(list(folder.find("tennis", "qcif", 300, step=2).read())) == 15
    assert not folder.problems


def test_a_broken_or_short_clip_is_named(clips, carphone_frames):
    (clips / "stefan_qcif.y4m").write_text("<html>Not found</html>")
    write_clip(clips / "foreman_qcif.y4m", carphone_frames[:3])
    folder = ClipFolder(clips)
    assert folder.find("stefan", "qcif", 300) is folder.find("foreman", "qcif", 300) is None
    assert "cannot be read" in folder.problems["stefan_qcif"]
    assert "only 3 frames" in folder.problems["foreman_qcif"]


@pytest.mark.parametrize(
    ("published", "ours", "margin", "verdict"),
    [
        (6, 4, 1, "reproduced"),
        (6, 3.9, 1, "same direction but smaller"),
        (1.9, 0.05, 0.3, "not reproduced"),
        (1, 2, 2.5, "not reproduced"),
        (1, -0.1, None, "not reproduced"),
    ],
)
def test_a_verdict_needs_an_interval_above_zero_and_two_thirds_of_the_gain(published, ours, margin, verdict):
    assert gain("", published, Estimate(ours, margin, 10), "").verdict == verdict


@pytest.mark.parametrize(("kbps", "ours", "rates"), [(200, 3, "200"), (800, 1, "800 against 400 (+100%)")])
def test_a_baseline_that_does_not_reach_the_rate_is_not_passed_off_as_equal(kbps, ours, rates):
    def measured(kbps, psnr):
        return Measurement([parse_pattern("0")], [{"kbps": kbps}, {"psnr": [psnr]}])

    finding = gain_at_equal_rate("", 1, measured(kbps, 35), [measured(400, 34), measured(100, 30)])
    assert (finding.ours, finding.rates) == (f"+{ours:.2f} dB", rates)


def test_an_order_holds_only_where_it_is_strictly_the_same():
    published = {"a": 1, "b": 2}
    assert ranking("", published, {"a": 30, "b": 31}).holds
    assert not ranking("", published, {"a": 30, "b": 30}).holds
    assert ranking("", published, {"a": 31, "b": 30}).row[2:] == ["b < a", "", "not reproduced"]


def test_the_quality_of_lost_frames():
    measurement = Measurement([parse_pattern("01000")], [{}, {"psnr": [40, 20, 30, 40, 40]}])
    assert (measurement.psnr, measurement.psnr_of_lost(), measurement.psnr_of_lost(and_next=1)) == (34, 20, 25)
