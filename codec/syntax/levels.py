"""The limits of each level (A.3), which tell a decoder whether it can play a stream."""

from typing import NamedTuple


class Level(NamedTuple):
    idc: int  # ten times its name
    macroblock_rate: int
    frame_macroblocks: int
    buffer_macroblocks: int  # in all references
    kilobit_rate: int
    buffer_kilobits: int


# Table A-1. Level 1 is left out: its vectors reach only 64 rows.
LEVELS = [
    Level(11, 3000, 396, 900, 192, 500),
    Level(12, 6000, 396, 2376, 384, 1000),
    Level(13, 11880, 396, 2376, 768, 2000),
    Level(20, 11880, 396, 2376, 2000, 2000),
    Level(21, 19800, 792, 4752, 4000, 4000),
    Level(22, 20250, 1620, 8100, 4000, 4000),
    Level(30, 40500, 1620, 8100, 10000, 10000),
    Level(31, 108000, 3600, 18000, 14000, 14000),
    Level(32, 216000, 5120, 20480, 20000, 20000),
    Level(40, 245760, 8192, 32768, 20000, 25000),
    Level(41, 245760, 8192, 32768, 50000, 62500),
    Level(42, 522240, 8704, 34816, 50000, 62500),
    Level(50, 589824, 22080, 110400, 135000, 135000),
    Level(51, 983040, 36864, 184320, 240000, 240000),
    Level(52, 2073600, 36864, 184320, 240000, 240000),
    Level(60, 4177920, 139264, 696320, 240000, 240000),
    Level(61, 8355840, 139264, 696320, 480000, 480000),
    Level(62, 16711680, 139264, 696320, 800000, 800000),
]


def bits_per_kilobit(profile: str) -> int:
    """cpbBrVclFactor of Table A-2. Whole streams may take a fifth more, which is kept as a margin."""
    return 1250 if profile == "high" else 1000


def lowest_level(columns: int, rows: int, fps: float, references: int, kilobit_rate: float) -> Level:
    """The highest stands for any stream that is beyond them all."""
    size = columns * rows
    needs = (size * fps, max(size, max(columns, rows) ** 2 / 8), size * references, kilobit_rate)
    fitting = (level for level in LEVELS if all(need <= most for need, most in zip(needs, level[1:], strict=False)))
    return next(fitting, LEVELS[-1])
