"""Reads the options of `tc qdisc ... netem`, with the meaning that they have there."""

import re
from collections import deque
from typing import Any, get_args

from twinref.core.channel.link.conditions import MAX_LATENCY, MAX_QUEUE, Distribution
from twinref.core.channel.link.loss import LossModel, four_state, gilbert_elliott, independent
from twinref.core.video.errors import InputError

DEFAULT_LIMIT = 1000
ETHERNET_IP_UDP_HEADER_BYTES = 42

_QUANTITY = re.compile(r"(-?(?:\d+\.?\d*|\.\d+)(?:e-?\d{1,2})?)([a-z%]*)")
_PERCENT = {"": 0.01, "%": 0.01}
_COUNT = {"": 1.0}
_SECONDS = {"": 1e-6} | {
    prefix + unit: scale for prefix, scale in (("", 1.0), ("m", 1e-3), ("u", 1e-6)) for unit in ("s", "sec", "secs")
}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
# To tc, `bps` is bytes per second.
_BITS_PER_SECOND = {"": 1.0} | {
    prefix + unit: scale * bits for prefix, scale in _PREFIXES.items() for unit, bits in (("bit", 1), ("bps", 8))
}
_UNSUPPORTED = {
    "ecn": "a relay cannot mark packets",
    "slot": "use a Mahimahi trace for a slotted link",
    "seed": "set the seed of the relay or scenario instead",
}
_OPTIONS = "delay, distribution, loss, reorder, gap, duplicate, corrupt, rate or limit"


def parse_netem(text: str) -> dict[str, Any]:
    """The fields of `Conditions` that the options set. A whole `tc` command line is accepted too."""
    words = _Words(text)
    fields: dict[str, Any] = {}
    while words:
        fields |= _option(words)
    if fields.get("reorder") and not fields.get("delay"):
        raise InputError("netem cannot reorder without a delay")
    if "reorder_gap" in fields and not fields.get("reorder"):
        raise InputError("netem's gap needs a reorder chance")
    if "distribution" in fields and not (fields.get("delay") and fields.get("jitter")):
        raise InputError("netem's distribution needs a delay and a jitter")
    if fields.keys() & {"delay", "rate"}:
        fields.setdefault("limit", DEFAULT_LIMIT)
    if "rate" in fields:
        fields["queue"] = fields["limit"]
    if fields.keys() >= {"reorder", "rate"}:
        fields["reorder_skips_queue"] = True
    if fields.keys() >= {"duplicate", "loss"}:
        fields["duplicate_before_loss"] = True
    return fields


class _Words(deque[str]):
    def __init__(self, text: str) -> None:
        words = re.sub(r"\s+%", "%", text.lower()).split()
        super().__init__(words[words.index("netem") + 1 :] if "netem" in words else words)

    def has_number(self) -> bool:
        return bool(self) and _QUANTITY.match(self[0]) is not None

    def number(self, units: dict[str, float], low: float, high: float, wanted: str) -> float:
        word = self.popleft() if self else ""
        match = _QUANTITY.fullmatch(word)
        if match and match[2] in units and low <= (value := float(match[1]) * units[match[2]]) <= high:
            return value
        raise InputError(f"netem expects {wanted} " + (f"in place of {word!r}" if word else "at the end"))

    def time(self) -> float:
        return self.number(_SECONDS, 0, MAX_LATENCY, f"a time of at most {MAX_LATENCY:g}s, such as 40ms,")

    def whole(self, low: int, high: int) -> int:
        return int(self.number(_COUNT, low, high, f"a number from {low} to {high}"))

    def chances(self, least: int, most: int) -> list[float]:
        found: list[float] = []
        while len(found) < least or (len(found) < most and self.has_number()):
            found.append(self.number(_PERCENT, 0, 1, "a percentage from 0 to 100"))
        return found


def _option(words: _Words) -> dict[str, Any]:
    match name := words.popleft():
        case "delay" | "latency":
            delay = words.time()
            jitter = words.time() if words.has_number() else 0.0
            return {"delay": delay, "jitter": jitter, "jitter_correlation": sum(words.chances(0, 1))}
        case "distribution":
            if not words or words[0] not in get_args(Distribution):
                raise InputError(f"netem's distribution is one of {', '.join(get_args(Distribution))}")
            return {"distribution": words.popleft()}
        case "loss" | "drop":
            return {"loss": _loss(words)}
        case "reorder" | "duplicate" | "corrupt":
            chance, *correlation = words.chances(1, 2)
            return {name: chance, f"{name}_correlation": sum(correlation)}
        case "gap":
            return {"reorder_gap": max(1, words.whole(0, MAX_QUEUE))}
        case "limit":
            return {"limit": words.whole(1, MAX_QUEUE)}
        case "rate":
            rate = words.number(_BITS_PER_SECOND, 8, 1e15, "a rate such as 500kbit")
            overhead = words.whole(-ETHERNET_IP_UDP_HEADER_BYTES, 65535) if words.has_number() else 0
            if words.has_number():
                raise InputError("netem's cell size is not supported: give the rate and the packet overhead alone")
            return {"rate": rate, "overhead": ETHERNET_IP_UDP_HEADER_BYTES + overhead}
        case _ if name in _UNSUPPORTED:
            raise InputError(f"netem's {name} is not supported: {_UNSUPPORTED[name]}")
        case _:
            raise InputError(f"{name!r} is not a netem option: expected {_OPTIONS}")


def _loss(words: _Words) -> LossModel:
    kind = words.popleft() if words and words[0] in ("random", "state", "gemodel") else "random"
    if kind == "state":
        return four_state(*words.chances(1, 5))
    if kind == "gemodel":
        return gilbert_elliott(*words.chances(1, 4))
    chance, *correlation = words.chances(1, 2)
    if any(correlation):
        raise InputError("netem's loss correlation is deprecated, as it misses the rate asked for: use loss gemodel")
    return independent(chance)
