"""The event loop, clock and stop signals of a long-running command."""

import asyncio
import contextlib
import gc
import logging
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

T = TypeVar("T")

STOP_ON_EOF = "TWINREF_STOP_ON_EOF"
START_ON_INPUT = "TWINREF_START_ON_INPUT"
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_PATIENCE = 2.0  # supervisors often send one signal twice: to the process and to its group
_EPOCH = time.time() - time.perf_counter()


def clock() -> float:
    """Unix seconds that never step, even when the system's clock is set."""
    return _EPOCH + time.perf_counter()


def load_kernels() -> None:
    """Call it before the clock starts, once all imports are done."""
    from twinref.core.codec import kernels

    modules = "twinref.core.receiver.decoding.player", "twinref.core.receiver.concealment.auto"
    if not kernels.is_compiled(*modules):
        logging.getLogger(__name__).warning("compiling the codec, which happens only the first time")
    kernels.load(*modules)
    gc.freeze()  # a full collection over all that was imported would pause for several frames


def run(main: Callable[[asyncio.Event], Awaitable[T]]) -> T:
    """Runs `main` with an event that SIGINT and SIGTERM set. If stopping hangs, another signal kills.

    With TWINREF_STOP_ON_EOF=1 the end of standard input sets it too, so that a child never outlives its parent.
    With TWINREF_START_ON_INPUT=1, `main` waits for a byte there, so that a child can load before its turn.
    """
    if os.environ.get(START_ON_INPUT) == "1":
        os.read(0, 1)
    logging.getLogger("twinref").setLevel(logging.INFO)

    async def supervised() -> T:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        patient_until = math.inf

        def request_stop() -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed already
                loop.call_soon_threadsafe(stop.set)

        def on_signal(number: int, _: object) -> None:
            nonlocal patient_until
            if clock() > patient_until:
                signal.signal(number, signal.SIG_DFL)
                signal.raise_signal(number)
            patient_until = min(patient_until, clock() + _PATIENCE)
            request_stop()

        if os.environ.get(STOP_ON_EOF) == "1":
            threading.Thread(target=_call_at_eof, args=(request_stop,), daemon=True).start()
        if threading.current_thread() is not threading.main_thread():
            return await main(stop)
        previous = {number: signal.signal(number, on_signal) for number in _STOP_SIGNALS}
        try:
            return await main(stop)
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    with asyncio.Runner(loop_factory=new_loop) as runner:
        return runner.run(supervised())


def new_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":
        return asyncio.SelectorEventLoop()  # the default loop there cannot watch a socket
    import uvloop

    return uvloop.new_event_loop()


def _call_at_eof(callback: Callable[[], None]) -> None:
    with contextlib.suppress(OSError):
        while os.read(0, 4096):
            pass
    callback()
