import json
import subprocess
import sys
from fractions import Fraction
from itertools import islice

import pytest

import twinref
from tests.support import needs
from tests.video.clips import contents
from twinref.cli import run
from twinref.core.video.frame import VideoFormat
from twinref.core.video.writers import open_pictures
from twinref.core.video.y4m import Y4mWriter

TAGGED = VideoFormat(176, 144, Fraction(30000, 1001), Fraction(4, 3), True, matrix=1, primaries=1, transfer=1)
TAGS = {
    "color_space": "bt709",
    "color_primaries": "bt709",
    "color_transfer": "bt709",
    "color_range": "pc",
    "sample_aspect_ratio": "4:3",
    "r_frame_rate": "30000/1001",
}
KILLED = """
import os, sys, twinref
from twinref.core.video.writers import open_pictures
source = twinref.open_source("scene:qcif")
writer = open_pictures(sys.argv[1], source.format)
for _, frame in zip(range(70), source):
    writer.write(frame)
os._exit(0)
"""
containers = pytest.mark.parametrize("name", ["a:b.mp4", "a.MKV"])


def probe(path):
    needs("ffprobe")
    command = ["ffprobe", "-v", "error", "-count_frames", "-show_streams", "-of", "json", f"file:{path}"]
    return json.loads(subprocess.check_output(command))["streams"][0]


@pytest.fixture(scope="module")
def frames():
    return list(islice(twinref.open_source("scene:qcif"), 20))


@containers
def test_pictures_keep_their_number_and_tags(tmp_path, frames, name):
    with open_pictures(tmp_path / name, TAGGED) as writer:
        for frame in frames:
            writer.write(frame)
    assert probe(tmp_path / name).items() >= (TAGS | {"nb_read_frames": "20"}).items()
    assert min(map(twinref.psnr, frames, twinref.open_source(tmp_path / name))) > 42


@containers
def test_encode_puts_its_own_stream_in_a_container(tmp_path, monkeypatch, frames, name):
    monkeypatch.chdir(tmp_path)
    with Y4mWriter("in.y4m", TAGGED) as writer:
        for frame in frames:
            writer.write(frame)
    assert run(["encode", "in.y4m", "-o", name, "--recon", "recon.y4m"]) == 0
    assert probe(name).items() >= (TAGS | {"nb_read_frames": "20"}).items()
    recon = contents(twinref.open_source("recon.y4m"))
    assert contents(twinref.open_source(name)) == recon == contents(each.frame for each in twinref.decode(name))


@containers
def test_a_killed_writer_loses_under_a_second(tmp_path, name):
    subprocess.run([sys.executable, "-c", KILLED, tmp_path / name], check=True)
    assert int(probe(tmp_path / name)["nb_read_frames"]) > 70 - 30


@pytest.mark.parametrize(
    "arguments",
    [
        "encode scene:qcif -o kept.264 --recon nowhere/r.y4m",
        "encode scene:qcif -o nowhere/a.264 --recon kept.y4m",
        "encode scene:qcif -o kept.pcap --recon kept.y4m --fps 500",
        "encode scene:qcif -o kept.mp4 --scheme mdc",
        "encode scene:8192x8192 -o kept.264",
        "decode kept.pcap -o kept.y4m",
        "restore kept.y4m -o kept.264",
        "relay --listen 127.0.0.1:0 --to 127.0.0.1:9 --record kept.264 --pcap nowhere/a.pcap",
    ],
)
def test_a_refused_command_leaves_its_outputs_alone(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    for suffix in ("264", "y4m", "pcap", "mp4"):
        (tmp_path / f"kept.{suffix}").write_text("earlier")
    assert run(arguments.split()) == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"] * 4
