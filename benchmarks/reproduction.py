"""Runs every paper's experiments, and puts the summary into docs/methods.md.

python -m benchmarks.reproduction --clips DIR --out DIR [other flags of `twinref reproduce`]
"""

import argparse
import re
import sys
from pathlib import Path

from twinref.cli import run

PAGE = Path(__file__).parent.parent / "docs" / "methods.md"
SUMMARY = re.compile(r"(?<=<!-- summary -->\n).*(?=<!-- end of summary -->)", re.DOTALL)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    arguments, others = parser.parse_known_args()
    if status := run(["reproduce", "all", "--out", str(arguments.out), *others]):
        return status
    summary = (arguments.out / "summary.md").read_text(encoding="utf-8")
    PAGE.write_text(SUMMARY.sub(lambda _: f"\n{summary}\n", PAGE.read_text(encoding="utf-8")), encoding="utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(main())
