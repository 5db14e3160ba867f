"""Experiments. A contender sends a clip over a link, each frame is scored, and measures sum up the runs.

`replay`, `compare`, `papers` and the benchmarks all work this way, with one job runner and one report kit.
"""

BASELINE_GOP = 30
"""The keyframe interval of the ordinary stream that scenarios and the demo show beside twinref's."""
