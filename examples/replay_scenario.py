"""Runs a scenario on the virtual clock and reads its results.

python examples/replay_scenario.py [NAME|FILE]
"""

import sys

import twinref

result = twinref.replay(sys.argv[1] if len(sys.argv) > 1 else "single-loss")

for variant, run in result.runs.items():
    worst = min(run.frames, key=lambda frame: frame.seen.psnr)
    mean = result.summaries[variant]["mean_psnr"]
    print(f"{variant}: {mean:.2f} dB, and {worst.seen.psnr:.2f} dB at frame {worst.index}")
sys.exit(0 if result.passed else 1)
