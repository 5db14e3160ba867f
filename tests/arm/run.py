"""Runs the kernel tests, an encode and a decode on emulated aarch64, and compares the bytes with this machine's.

It needs Debian 12 or later, qemu-user-static and the network. What it fetches stays in one folder, and it installs
nothing. Most kernels are compiled here for aarch64, since numba is very slow under emulation.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import llvmlite.binding as llvm

from tests.arm import work
from twinref.core.codec.jit.compiler import compile_module

ROOT = Path(__file__).parents[2]
QEMU = "qemu-aarch64-static"
PROCESSOR = "cortex-a72"  # a Raspberry Pi 4: NEON and nothing later
PLATFORMS = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, 37))]


def fetch_python(folder: Path) -> Path:
    """Unpacks Debian's arm64 Python with its libraries. Returns the interpreter."""
    system, apt = folder / "system", folder / "apt"
    if not system.exists():
        for name in ("lists/partial", "archives/partial"):
            (apt / name).mkdir(parents=True, exist_ok=True)
        (apt / "status").touch()
        settings = {
            "APT::Architecture": "arm64",
            "APT::Architectures": "arm64",
            "Dir::State": apt,
            "Dir::State::status": apt / "status",
            "Dir::Cache": apt,
        }
        command = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
        subprocess.run([*command, "update"], check=True)
        wanted = ["--download-only", "--no-install-recommends", "python3", "libstdc++6"]
        subprocess.run([*command, "install", *wanted], check=True)
        for package in apt.glob("archives/*.deb"):
            subprocess.run(["dpkg-deb", "--extract", package, folder / "unpacking"], check=True)
        (folder / "unpacking").rename(system)
        if not (system / "lib").exists():
            (system / "lib").symlink_to("usr/lib")
    return (system / "usr/bin/python3").resolve()


def fetch_wheels(folder: Path, version: str) -> Path:
    site = folder / "site"
    if not site.exists():
        project, partial = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"], folder / "installing"
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--only-binary=:all:"]
        pip += [f"--python-version={version}", f"--target={partial}", f"--constraint={ROOT / 'constraints.txt'}"]
        pip += [f"--platform={name}_aarch64" for name in PLATFORMS]
        subprocess.run([*pip, *project["dependencies"], "pytest", "hypothesis"], check=True)
        subprocess.run([*pip, "--no-deps", *project["optional-dependencies"]["samples"]], check=True)
        partial.rename(site)
    return site


def cross_compile(objects: dict[str, str]) -> None:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = llvm.Target.from_triple("aarch64-unknown-linux-gnu")
    machine = target.create_target_machine(PROCESSOR, "", opt=3, codemodel="jitdefault", jit=True)
    for module, path in objects.items():
        Path(path).write_bytes(compile_module(module, machine))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=ROOT / "build/arm")
    folder = parser.parse_args().folder.resolve()
    for tool, package in ((QEMU, "qemu-user-static"), ("apt-get", "apt"), ("dpkg-deb", "dpkg")):
        if not shutil.which(tool):
            sys.exit(f"{tool} is missing: install Debian's {package}")
    python = fetch_python(folder)
    site = fetch_wheels(folder, python.name.removeprefix("python"))
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "LD_"))}
    environment |= {
        "PYTHONHOME": str(python.parents[1]),
        "PYTHONPATH": f"{ROOT}:{site}",
        "NUMBA_CPU_NAME": PROCESSOR,
        "TWINREF_CACHE": str(folder / "kernels"),
    }

    def emulated(*arguments: str | Path) -> str:
        command = [QEMU, "-cpu", PROCESSOR, "-L", folder / "system", python, "-m", *arguments]
        done = subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True)
        if done.returncode:
            sys.exit(f"{done.stdout}\n{arguments[0]} failed on aarch64 with status {done.returncode}")
        return done.stdout

    tests = sorted(ROOT.glob("tests/**/test_*kernels.py"))
    modules = [".".join(test.relative_to(ROOT).with_suffix("").parts) for test in tests]
    print("compiling for aarch64", flush=True)
    cross_compile(json.loads(emulated("tests.arm.work", "objects", *modules)))
    print("kernel tests:", emulated("pytest", "-q", "-pno:cacheprovider", *tests).splitlines()[-1])
    work.write_inputs(folder)
    theirs, ours = json.loads(emulated("tests.arm.work", "digests", folder)), work.digests(folder)
    for name, digest in ours.items():
        print(f"{'same bytes' if theirs[name] == digest else 'DIFFERENT':10}  {digest}  {name}")
    sys.exit(theirs != ours)


if __name__ == "__main__":
    main()
