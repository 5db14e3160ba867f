"""Work for the job runner's tests. Workers import it by name."""

import os
from pathlib import Path


def note(log, text):
    with Path(log).open("a") as file:
        file.write(f"{text}\n")


def prepare(log, base):
    note(log, f"prepare {base}")
    return base * 10


def add(log, offset, prepared):
    if Path(f"{log}.fail{offset}").exists():
        raise KeyboardInterrupt
    note(log, f"add {prepared + offset}")
    return {"sum": prepared + offset, "pair": (1, 2)}


def size(path):
    return {"size": len(path.read_text())}


def die():
    os._exit(1)
