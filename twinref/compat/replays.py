"""The released forms in `twinref.replays`."""

from typing import Any

from twinref.compat.adapt import released, rename_arguments
from twinref.lab.measures.base import Measure
from twinref.lab.replay import report

rename_arguments(report, "write_report", reels="files")


@released(Measure, "__new__")
def _measure(today: Any, cls: type, label: str, unit: str, digits: int) -> Any:
    return today(cls, "", label, unit, digits, lambda run: None)
