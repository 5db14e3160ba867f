"""What can be checked without a network. .ci/check-install installs the package and runs it."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile

import pytest

from tests.support import PACKAGES, ROOT
from twinref.cli import COMMANDS, app, run


def test_the_wheel_holds_every_file_of_the_packages(wheel):
    folders = [ROOT / "twinref", *(ROOT / "twinref/core").glob("*/")]
    files = (path for folder in folders for path in folder.rglob("*") if path.is_file())
    expected = {path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts}
    expected |= {f"{package}/__init__.py" for package in PACKAGES}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected
    assert {"twinref/py.typed", "twinref/core/codec/encoder.py"} <= expected


def test_version(capsys):
    assert run(["--version"]) == 0
    assert capsys.readouterr().out.strip() == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


def test_help_says_what_each_command_does_even_in_ascii():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    text = subprocess.check_output([sys.executable, "-m", "twinref", "--help"], env=environment, text=True)
    assert set(re.findall(r"^\W+(\w+) {2,}[A-Z]", text, re.MULTILINE)) >= set(COMMANDS)


def test_help_does_not_import_numba():
    program = (
        "import sys, twinref.cli as cli\n"
        "assert not any(cli.run([*command, '--help']) for command in [[], *([name] for name in cli.COMMANDS)])\n"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], stdout=subprocess.DEVNULL, check=False).returncode == 0


@pytest.mark.parametrize(("typed", "offered"), [("enc", "encode"), ("encode --expect-l", "--expect-loss")])
def test_bash_completes_commands_and_flags(typed, offered):
    script = app.generate_completion(shell="bash")
    function = re.search(r"complete .*-F (\S+)", script)[1]
    ask = f'COMP_WORDS=(twinref {typed}); COMP_CWORD={len(typed.split())}; {function}; echo "${{COMPREPLY[@]}}"'
    result = subprocess.run(["bash"], input=f"{script}\n{ask}", capture_output=True, text=True, check=True)
    assert result.stdout.split() == [offered]


def test_the_manual_lists_every_command():
    assert set(re.findall(r"^\| `(\w+)[ `]", (ROOT / "docs/cli.md").read_text(), re.MULTILINE)) >= set(COMMANDS)
