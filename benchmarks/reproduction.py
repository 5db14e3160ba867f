"""Runs every paper's experiments. With --write, the findings go into the docs.

python -m benchmarks.reproduction [--clips DIR] [--out DIR] [--write] [other flags of `twinref reproduce`]

Without --clips it runs the experiments that use Carphone, which is in the `samples` footage.
"""

import argparse
import re
import shutil
import sys
from pathlib import Path

from twinref.cli import run
from twinref.core.video.samples import sample_path

DOCS = Path(__file__).parent.parent / "docs"
SUMMARY = re.compile(r"(?<=<!-- summary -->\n).*(?=<!-- end of summary -->)", re.DOTALL)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clips", type=Path)
    parser.add_argument("--out", type=Path, default=Path("build/benchmarks/reproduction"))
    parser.add_argument("--write", action="store_true")
    arguments, others = parser.parse_known_args()
    if not (clips := arguments.clips):
        (clips := arguments.out / "clips").mkdir(parents=True, exist_ok=True)
        shutil.copy(sample_path("carphone"), clips / "carphone_qcif.mp4")
    if status := run(["reproduce", "all", "--clips", str(clips), "--out", str(arguments.out), *others]):
        return status
    if arguments.write:
        summary = (arguments.out / "summary.md").read_text(encoding="utf-8")
        _fill(DOCS / "results" / "papers.md", summary)
        _fill(DOCS / "methods.md", summary.splitlines(keepends=True)[0])  # the count of each verdict
    return 0


def _fill(page: Path, text: str) -> None:
    page.write_text(SUMMARY.sub(lambda _: f"\n{text}\n", page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    sys.exit(main())
