import csv
import json
import re
import shutil

import dpkt
import pytest

from tests.support import ROOT, write_clip
from twinref.cli import run
from twinref.core.video.convert import resize
from twinref.lab import bench
from twinref.lab.contenders import concealed, parity, peers, schemes

pytestmark = pytest.mark.usefixtures("kernels")


def read(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def clip(tmp_path_factory, carphone_frames):
    frames = (resize(frame, 64, 48) for frame in carphone_frames[:45])
    return write_clip(tmp_path_factory.mktemp("compare") / "<b>.y4m", frames)


@pytest.fixture(autouse=True)
def fewer_settings(monkeypatch):
    monkeypatch.setattr(peers, "STOCK_PERIODS", (10, 30))
    monkeypatch.setattr(concealed, "CONCEALED_PERIODS", (10,))
    monkeypatch.setattr(parity, "PROTECTED_PERIODS", (10, 30))
    monkeypatch.setattr(parity, "PARITY_SHARES", (0.1, 0.6))
    monkeypatch.setattr(schemes, "SCHEME_PERIODS", (10,))


def compare(clip, out, *flags):
    return run(["compare", str(clip), "--bitrate", "64k", "--out", str(out), "--workers", "1", *map(str, flags)])


def control(folder):
    """The target that twinref's rate control was given."""
    results = (json.loads(line)["result"] for line in (folder / "twinref.jsonl").read_text().splitlines()[1:])
    return max(result["control"] for result in results if "control" in result)


def test_a_whole_comparison(tmp_path, capsys, monkeypatch, clip):
    flags = "--loss", "10%", "--burst", "2", "--runs", "2", "--rtt", "100ms", "--schemes", "adaptive,2hmcp"
    assert compare(clip, tmp_path, *flags) == 0
    printed, rows = capsys.readouterr().out, read(tmp_path / "results.csv")
    table = {row["contender"]: row for row in rows if row["series"] == "table"}
    stock = {f"{name}{more}" for name in ("x264", "x265", "VP8", "VP9") for more in ("", " + NACK")}
    ours = {"twinref adaptive", "twinref adaptive + feedback", "twinref 2hmcp"}
    assert set(table) >= stock | ours | {"x264 into twinref's receiver", "x264 + parity", "x264 without loss"}
    for name, row in table.items():
        assert float(row["kbps"]) == pytest.approx(64, rel=0.1 if name in ours else 0)
        assert 15 < float(row["worst_psnr_db"]) < float(row["mean_psnr_db"]) < 50
        assert 0.5 < float(row["ssim"]) < 1
        assert f"{float(row['worst_psnr_db']):.2f}" in printed
    for name in ("twinref adaptive", "x264"):
        rate, loss = (
            [float(row["mean_psnr_db"]) for row in rows if (row["series"], row["contender"]) == (series, name)]
            for series in ("rate", "loss")
        )
        assert rate[0] < rate[1] < rate[2]
        assert loss[0] > loss[2] > loss[4]

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;.y4m" in page
    assert (page.count("data:image/png"), page.count("data:image/jpeg")) == (5, 12)

    monkeypatch.setattr(bench, "asdict", lambda score: pytest.fail("measured a second time"))
    assert compare(clip, tmp_path, *flags) == 0
    assert read(tmp_path / "results.csv") == rows

    (first,), (second,) = (read(ROOT / f"tests/fixtures/compare-v{version}.csv") for version in (1, 2))
    assert (list(second), second["version"]) == (list(rows[0]), rows[0]["version"])
    assert list(rows[0])[: len(first)] == list(first)  # so what reads version 1 reads this too

    for column, key in (("Mean dB", "mean_psnr_db"), ("Worst 5% dB", "worst_psnr_db")):
        rivals = [row for name, row in table.items() if "twinref" not in name and "without loss" not in name]
        best = max(rivals, key=lambda row: float(row[key]))
        assert re.search(rf"{column}: \S+ against {float(best[key]):.2f} of {re.escape(best['contender'])}\.", printed)


def test_twinrefs_figures_are_those_of_encode_and_decode(tmp_path, clip):
    import twinref

    pattern = tmp_path / "pattern.txt"
    pattern.write_text("0" * 17 + "110")
    assert compare(clip, tmp_path, "--pattern", pattern, "--schemes", "single", "--no-curves") == 0
    (row,) = (row for row in read(tmp_path / "results.csv") if row["contender"] == "twinref single")
    target = control(tmp_path)
    stream = twinref.encode(clip, bitrate=target, scheme="single", gop=10)
    pictures = twinref.decode(twinref.channel(stream, pattern))
    scores = [twinref.psnr(a, b.frame) for a, b in zip(twinref.open_source(clip), pictures, strict=True)]
    assert float(row["mean_psnr_db"]) == pytest.approx(sum(scores) / 45)
    assert float(row["kbps"]) == pytest.approx(stream.bitrate / 1000)


def test_with_an_mtu_the_rate_is_that_of_the_datagrams_on_the_wire(tmp_path, clip):
    for name in ("stock.jsonl", "twinref.jsonl"):  # as an earlier version left the folder
        shutil.copy(ROOT / "tests/fixtures/journal-v1.jsonl", tmp_path / name)
    shutil.copy(ROOT / "tests/fixtures/compare-v1.csv", tmp_path / "results.csv")
    assert compare(clip, tmp_path, "--mtu", 300, "--runs", 2, "--schemes", "adaptive", "--no-curves") == 0
    table = {row["contender"]: row for row in read(tmp_path / "results.csv")}
    assert set(table) >= {f"{name} + {code}" for name in ("x264", "x265") for code in ("parity", "blocks")}
    flags = ["--bitrate", str(control(tmp_path)), "--mtu", "300"]
    assert run(["encode", str(clip), "-o", str(tmp_path / "sent.pcap"), *flags]) == 0
    with (tmp_path / "sent.pcap").open("rb") as file:
        wire_kbps = sum(len(packet) for _, packet in dpkt.pcap.Reader(file)) * 8 / 1.5 / 1000
    assert float(table["twinref adaptive"]["kbps"]) == pytest.approx(wire_kbps, rel=0.02)
    assert wire_kbps == pytest.approx(64, rel=0.05)


def test_a_rate_that_nothing_reaches_is_said_to_be_so(tmp_path, capsys, clip):
    flags = "--frames 8 --bitrate 1k --loss 100% --runs 1 --schemes mdc --workers 1"
    assert run(["compare", str(clip), "--out", str(tmp_path), *flags.split()]) == 0
    printed = capsys.readouterr().out
    assert "not ranked: twinref mdc" in printed
    assert "Cannot get down to this rate: x264, VP8, VP9" in printed
    assert "Best" not in printed


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--loss 5", "did you mean 5%"),
        ("--loss 90% --burst 2", "impossible"),
        ("--rtt 100", "no unit"),
        ("--schemes adaptive,typ", "not typ"),
        ("--pattern a.txt --loss 5%", "not both"),
    ],
)
def test_bad_flags(tmp_path, capsys, clip, flags, cause):
    assert compare(clip, tmp_path / "out", *flags.split()) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
