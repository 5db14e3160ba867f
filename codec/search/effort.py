"""What each effort level searches."""

from twinref.core.codec.search.state import Tuning
from twinref.core.codec.settings import Effort

_EFFORTS: tuple[Effort, ...] = ("fast", "balanced", "best")
_NEVER = 1e9

# The fields are explained in `Tuning`.
_VALUES: dict[str, tuple[float, float, float]] = {
    "skip_below": (70, 30, 0),
    "skip_beside_skips_below": (_NEVER, 80, 0),
    "split_above": (330, 130, 0),
    "split_uncoded_above": (_NEVER, 600, 0),
    "scan_above": (1500, 1200, 200),
    "second_list_above": (85, 35, 0),
    "margin": (1, 1.03, 1.3),
    "intra_above": (200, 80, 0),
    "intra_margin": (1, 1.5, 2.5),
    "rectangles": (False, True, True),
    "quarter_steps": (1, 2, 6),
    "joint_rounds": (0, 2, 4),
    "partition_joint_rounds": (0, 0, 2),
    "all_references": (False, False, True),
}

TUNINGS = {
    effort: Tuning(**{name: values[column] for name, values in _VALUES.items()})
    for column, effort in enumerate(_EFFORTS)
}
