"""What each effort level searches."""

from twinref.core.codec.search.state import Tuning
from twinref.core.codec.settings import Effort

_EFFORTS: tuple[Effort, ...] = ("fast", "balanced", "best")
_NEVER = 1e9

# The fields are explained in `Tuning`. Tuned on three 720p camera clips and on five CIF and QCIF test sequences.
_VALUES: dict[str, tuple[float, float, float]] = {
    "skip_below": (65, 15, 0),
    "skip_beside_skips_below": (120, 20, 0),
    "settled_ratio": (1.6, 1.05, 0),
    "seeds": (5, 11, 11),
    "whole_samples_above": (80, 12, 0),
    "scan_above": (110, 50, 25),
    "quarter_steps": (2, 6, 8),
    "polish_above": (_NEVER, 20, 0),
    "more_references_above": (_NEVER, 35, 0),
    "second_list_above": (150, 20, 0),
    "joint_rounds": (0, 2, 6),
    "coupled_rounds": (0, 0, 3),
    "partition_joint_rounds": (0, 0, 3),
    "split_above": (400, 60, 0),
    "split_margin": (0, 10, 30),
    "mixed_references_above": (_NEVER, 110, 0),
    "margin": (1, 1.08, 1.3),
    "inter_4x4_above": (300, 40, 0),
    "intra_above": (75, 15, 0),
    "intra_margin": (1.3, 2.5, 5),
    "intra_mode_margin": (1, 1.3, 3),
    "intra_4x4_above": (170, 50, 25),
}
# Where every block must have two hypotheses, their joint search decides the most, and gets the next effort's.
_JOINT = ("joint_rounds", "coupled_rounds", "partition_joint_rounds", "margin")


def _tuning(column: int, joint_column: int) -> Tuning:
    return Tuning(**{name: values[joint_column if name in _JOINT else column] for name, values in _VALUES.items()})


TUNINGS = {effort: _tuning(column, column) for column, effort in enumerate(_EFFORTS)}
TWO_HYPOTHESIS_TUNINGS = {effort: _tuning(column, min(column + 1, 2)) for column, effort in enumerate(_EFFORTS)}
