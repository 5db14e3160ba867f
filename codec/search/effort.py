"""What each effort level searches."""

from codec.search.state import Tuning
from codec.settings import Effort

TUNINGS: dict[Effort, Tuning] = {
    "fast": Tuning(
        skip_below=100, skip_beside_skips_below=1e9, intra_above=200, second_list_margin=0, split_above=400, scan_above=1500, second_list_above=100, margin=1.0, intra_margin=1.0,
        rectangles=False, quarter_steps=1, joint_rounds=0, all_references=False,
    ),
    "balanced": Tuning(
        skip_below=30, skip_beside_skips_below=80, intra_above=80, second_list_margin=1.0, split_above=100, scan_above=600, second_list_above=0, margin=1.08, intra_margin=1.5,
        rectangles=True, quarter_steps=3, joint_rounds=2, all_references=False,
    ),
    "best": Tuning(
        skip_below=0, skip_beside_skips_below=0, intra_above=0, second_list_margin=2, split_above=0, scan_above=200, second_list_above=0, margin=1.3, intra_margin=2.5,
        rectangles=True, quarter_steps=6, joint_rounds=4, all_references=True,
    ),
}  # fmt: skip
