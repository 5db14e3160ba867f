"""Fuzzes the parsers with bounds checking on, under which a kernel that strays kills the process."""

import argparse
import faulthandler
import os
import time
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context

SHARES = {"h264": 0.7, "side": 0.1, "rtp": 0.2}
BATCH = 10_000
HANG_SECONDS = 600


def run_batch(target: str, seed: int, inputs: int) -> None:
    from twinref.core.codec.jit.layout import CHECKED

    assert CHECKED
    faulthandler.enable()
    faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
    import_module(f"tests.fuzz.{target}").run(seed, inputs)
    faulthandler.cancel_dump_traceback_later()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inputs", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    os.environ["NUMBA_BOUNDSCHECK"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for target, share in SHARES.items():
            inputs, began = round(share * options.inputs), time.monotonic()
            starts = range(0, inputs, BATCH)
            batches = [pool.submit(run_batch, target, options.seed + at, min(BATCH, inputs - at)) for at in starts]
            for batch in batches:
                batch.result()
            print(f"{target}: {inputs} inputs, no failure, {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()
