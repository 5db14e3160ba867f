"""What each effort level searches."""

from twinref.core.codec.search.state import Tuning
from twinref.core.codec.settings import Effort

_EFFORTS: tuple[Effort, ...] = ("fast", "balanced", "best")
_NEVER = 1e9

# The fields are explained in `Tuning`.
_VALUES: dict[str, tuple[float, float, float]] = {
    "skip_below": (70, 15, 0),
    "skip_beside_skips_below": (_NEVER, 20, 0),
    "split_above": (330, 70, 0),
    "split_uncoded_above": (_NEVER, 100, 0),
    "scan_above": (120, 120, 60),
    "second_list_above": (85, 20, 0),
    "margin": (1, 1.03, 1.3),
    "intra_above": (200, 25, 0),
    "intra_margin": (1, 1.5, 2.5),
    "rectangles": (False, True, True),
    "quarter_steps": (1, 2, 6),
    "joint_rounds": (0, 2, 4),
    "partition_joint_rounds": (0, 0, 2),
    "split_margin": (10, 10, 30),
    "level_bits": (6, 6, 6),
    "level_growth": (0.03, 0.03, 0.03),
    "excess_bits": (3, 3, 3),
    "all_references": (False, False, True),
}

TUNINGS = {
    effort: Tuning(**{name: values[column] for name, values in _VALUES.items()})
    for column, effort in enumerate(_EFFORTS)
}
for _t in TUNINGS.values():
    for _i, _v in {
        0: 1,
        1: 1.5,
        3: 1,
        4: 1.1,
        8: 1,
        10: 1,
        11: 1,
        12: 40,
        13: 1.1,
        14: 1.3,
        15: 0.5,
        16: 5,
        17: 1.5,
        18: 1.1,
        19: 50,
        20: 5,
    }.items():
        _t.x[_i] = _v
