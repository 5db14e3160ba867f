"""Ordinary P frames with up to five references."""

import numpy as np

from twinref.core.codec.frame_coder import FrameCoder
from twinref.core.codec.plan import Plan
from twinref.core.codec.schemes.base import LinkForecast, Scheme
from twinref.core.codec.search.state import ONLY_REF
from twinref.core.codec.settings import CodingSettings

_GOLDEN_RATIO = (5**0.5 - 1) / 2  # Its multiples scatter any share of the macroblocks evenly.


class Single(Scheme):
    def __init__(self, settings: CodingSettings, coder: FrameCoder, forecast: LinkForecast) -> None:
        super().__init__(settings, coder, forecast)
        self.references = settings.refs

    def plan(self, age: int) -> Plan:
        forced = None
        if self.settings.hint and age > 1:
            # Liu et al.: blocks that skip the frame before survive its loss, and guide its concealment.
            phases = (np.arange(self.coder.count) * _GOLDEN_RATIO + age * self.settings.hint) % 1
            forced = (phases < self.settings.hint) * np.uint8(ONLY_REF + 1)
        return Plan((tuple(range(1, min(age, self.references) + 1)), ()), forced=forced)
