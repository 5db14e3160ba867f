"""Late frames, delay, memory and start-up time of the three processes, with PSNR on and 5% loss.

python -m benchmarks.live foreman_cif.y4m fourpeople_720p.y4m
"""

import shlex

import cyclopts
import numpy as np

from benchmarks.pipeline import Run, column, stream
from twinref.config.cells import Cell
from twinref.lab.report.tables import print_table


def main(*sources: str, frames: int = 900, send: str = "--mtu 1200", receive: str = "") -> None:
    """Streams each source in turn.

    Args:
        sources: What to send. The built-in scene at CIF and 720p by default.
        frames: Frames to send of each.
        send: Flags for the sender, as in --send='--bitrate 1M'.
        receive: Flags for the receiver.
    """
    sources = sources or ("scene:cif", "scene:720p")
    results = [figures(stream(source, frames, shlex.split(send), shlex.split(receive))) for source in sources]
    print_table(["", *sources], [[name, *(result[name] for result in results)] for name in results[0]])


def figures(run: Run) -> dict[str, Cell]:
    delays, times = column(run.received, "delay_ms"), column(run.sent, "time")
    late = max(run.metric("receiver", "late_frames_total"), column(run.received, "late").sum())
    return {
        "late frames, %": 100 * late / len(run.received),
        "skipped frames, %": 100 * column(run.sent, "skipped").mean(),
        "effort reductions": int(run.metric("sender", "effort_reductions_total")),
        "capture to picture, median, ms": float(np.median(delays)),
        "capture to picture, p99, ms": float(np.percentile(delays, 99)),
        "encode, mean, ms": column(run.sent, "encode_ms").mean(),
        "decode, mean, ms": column(run.received, "decode_ms").mean(),
        "decode, p99, ms": float(np.percentile(column(run.received, "decode_ms"), 99)),
        "bitrate, kb/s": round(8 * column(run.sent, "bytes")[1:].sum() / (times[-1] - times[0]) / 1000),
        "PSNR, dB": column(run.received, "psnr_db").mean(),
        **{f"{role} memory, MB": round(max(samples)) for role, samples in run.memory_mb.items()},
        **{f"{role} start, s": seconds for role, seconds in run.start_seconds.items()},
    }


if __name__ == "__main__":
    cyclopts.run(main)
