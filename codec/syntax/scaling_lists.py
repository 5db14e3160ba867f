"""Scaling lists (7.3.2.1.1.1): the weight of each coefficient's quantiser, in scan order.

There are eight: 4x4 intra Y, Cb and Cr, 4x4 inter Y, Cb and Cr, 8x8 intra and 8x8 inter.
"""

from functools import lru_cache

from twinref.core.codec.syntax.header_bits import BitReader

ScalingLists = tuple[bytes | None, ...]  # None where a list was left out; empty where a parameter set has none

# fmt: off
# Tables 7-3 and 7-4, by the lists that fall back on them. The others fall back on the list before.
_DEFAULTS = {
    0: bytes([6, 13, 13, 20, 20, 20, 28, 28, 28, 28, 32, 32, 32, 37, 37, 42]),
    3: bytes([10, 14, 14, 20, 20, 20, 24, 24, 24, 24, 27, 27, 27, 30, 30, 34]),
    6: bytes([
        6, 10, 10, 13, 11, 13, 16, 16, 16, 16, 18, 18, 18, 18, 18, 23, 23, 23, 23, 23, 23, 25, 25, 25, 25, 25, 25, 25,
        27, 27, 27, 27, 27, 27, 27, 27, 29, 29, 29, 29, 29, 29, 29, 31, 31, 31, 31, 31, 31, 33, 33, 33, 33, 33, 36, 36,
        36, 36, 38, 38, 38, 40, 40, 42,
    ]),
    7: bytes([
        9, 13, 13, 15, 13, 15, 17, 17, 17, 17, 19, 19, 19, 19, 19, 21, 21, 21, 21, 21, 21, 22, 22, 22, 22, 22, 22, 22,
        24, 24, 24, 24, 24, 24, 24, 24, 25, 25, 25, 25, 25, 25, 25, 27, 27, 27, 27, 27, 27, 28, 28, 28, 28, 28, 30, 30,
        30, 30, 32, 32, 32, 33, 33, 35,
    ]),
}
# fmt: on


def _read_list(data: BitReader, index: int) -> bytes:
    default = _DEFAULTS[index if index >= 6 else index - index % 3]
    entries, entry = bytearray(), 8
    while len(entries) < len(default) and (entry := (entry + data.signed("delta_scale", 128)) % 256):
        entries.append(entry)
    return bytes(entries.ljust(len(default), entries[-1:])) if entries else default


def read_scaling_lists(data: BitReader, has_8x8: bool) -> ScalingLists:
    """From the flag that says whether there are any."""
    if not data.flag():
        return ()
    return tuple(_read_list(data, index) if (index < 6 or has_8x8) and data.flag() else None for index in range(8))


def _completed(lists: ScalingLists, fallbacks: dict[int, bytes]) -> list[bytes]:
    """Table 7-2"""
    whole: list[bytes] = []
    for index, given in enumerate(lists):
        whole.append(given or fallbacks.get(index) or whole[-1])
    return whole


@lru_cache(maxsize=16)
def lists_in_force(of_sequence: ScalingLists, of_pictures: ScalingLists) -> bytes:
    """All eight, joined, or nothing where they are flat."""
    lists = _completed(of_sequence, _DEFAULTS)
    if of_pictures:
        lists = _completed(of_pictures, {index: lists[index] for index in _DEFAULTS} if lists else _DEFAULTS)
    return b"".join(lists)
