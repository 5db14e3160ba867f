import re
import runpy
import subprocess
import sys

import numpy as np
import pytest

import twinref
from tests.support import ROOT
from tests.video.clips import contents, noise
from twinref.cli import run
from twinref.core.receiver import concealment

pytestmark = pytest.mark.usefixtures("kernels")


@pytest.fixture(scope="module")
def sent(kernels, carphone_frames):
    return twinref.encode(carphone_frames[:20], scheme="single", qp=30)


def shown(stream):
    return contents([picture.frame for picture in twinref.decode(stream)])


def example(monkeypatch, capsys, name):
    """The first figure on each line that it prints, by the line's label."""
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(ROOT / "examples" / name))
    return {label: float(figure) for label, figure in re.findall(r"(.+): ([\d.]+) dB", capsys.readouterr().out)}


def test_importing_loads_nothing_and_every_name_resolves():
    program = "import sys, twinref; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
    assert all(getattr(twinref, name).__name__ for name in twinref.__all__)
    assert not hasattr(twinref, "encoder")


def test_the_api_and_the_commands_agree(tmp_path, monkeypatch, scene_clip):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lose.txt").write_text("000000110")
    assert run(["encode", str(scene_clip), "-o", "a.264", "--bitrate", "200k"]) == 0
    assert run(["decode", "a.264", "-o", "a.y4m", "--lose", "lose.txt"]) == 0
    stream = twinref.encode(scene_clip, twinref.CodingSettings(gop=300), bitrate="200k")
    stream.save("b.264")
    assert (tmp_path / "a.264").read_bytes() == (tmp_path / "b.264").read_bytes()
    assert twinref.Stream.load("b.264") == stream
    assert shown(twinref.channel(stream, tmp_path / "lose.txt")) == contents(twinref.open_source("a.y4m"))


@pytest.mark.parametrize("pattern", ["0 0 0 0 0 0 1", [False] * 6 + [True], np.arange(7) == 6])
def test_patterns_in_any_form(sent, pattern):
    pictures = twinref.decode(twinref.channel(sent, pattern), "COPY")
    assert [(at, each.method) for at, each in enumerate(pictures) if each.method] == [(6, "copy"), (13, "copy")]


def test_random_losses_follow_the_seed(sent):
    first, again, other = (twinref.channel(sent, loss="30%", burst=2, seed=seed) for seed in (1, 1, 2))
    assert first == again != other
    assert len(shown(twinref.channel(sent, loss=1))) == len(first) == 20


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda sent: twinref.encode("scene:qcif", bitrat="1M"), "did you mean bitrate"),
        (lambda sent: twinref.encode([]), "no frames"),
        (lambda sent: twinref.encode(noise(1, 17, 16)), "even size"),
        (lambda sent: twinref.encode(noise(1) + noise(1, 16, 16)), "one even size"),
        (lambda sent: twinref.channel(sent), "either a pattern"),
        (lambda sent: twinref.channel(sent, loss=5), "5%"),
        (lambda sent: twinref.decode(sent, "cpy"), "copy"),
        (lambda sent: twinref.decode(sent, lookahead=-1), "lookahead"),
    ],
)
def test_bad_arguments(sent, call, cause):
    with pytest.raises(twinref.InputError, match=cause):
        call(sent)


def test_the_manuals_snippet(capsys):
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.DOTALL)[1], {})
    assert "concealed" in capsys.readouterr().out


def test_the_example_of_three_schemes(monkeypatch, capsys):
    quality = example(monkeypatch, capsys, "lose_and_conceal.py")
    assert quality["adaptive"] > max(quality["single"], quality["2hmcp"])


def test_the_example_of_a_users_own_method(monkeypatch, capsys):
    monkeypatch.setattr(concealment, "_methods", dict(concealment._methods))
    quality = example(monkeypatch, capsys, "own_concealment.py")
    assert quality["pan"] > quality["copy"]


def test_the_example_of_a_replay(monkeypatch, capsys):
    statuses = []
    monkeypatch.setattr(sys, "exit", statuses.append)
    assert set(example(monkeypatch, capsys, "replay_scenario.py")) == {"main", "baseline"}
    assert statuses == [0]
