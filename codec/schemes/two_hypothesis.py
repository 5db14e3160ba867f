"""Every block is a weighted mean of two earlier frames at fixed distances (Tsai et al.; Ma et al., eqs. 8-10)."""

from twinref.core.codec.frame_coder import FrameCoder
from twinref.core.codec.plan import Plan
from twinref.core.codec.schemes.base import LinkForecast, Scheme
from twinref.core.codec.settings import CodingSettings

_TSAI_DISTANCES = {"2hmcp": (1, 2), "interleaved": (1, 3)}
_MA_MULTIPLES = {"type1": (1, 2), "type2": (2, 3), "type3": (1, 3)}


class TwoHypothesis(Scheme):
    def __init__(self, settings: CodingSettings, coder: FrameCoder, forecast: LinkForecast) -> None:
        super().__init__(settings, coder, forecast)
        if settings.scheme in _TSAI_DISTANCES:
            self._near, self.references = _TSAI_DISTANCES[settings.scheme]
            self._p_frames = 2  # IPPMMM
        else:
            self._near, self.references = (settings.distance * times for times in _MA_MULTIPLES[settings.scheme])
            self._p_frames = 1
        self.is_weighted = settings.weight != 4

    def plan(self, age: int) -> Plan:
        if age <= self._p_frames:
            return Plan(((1,), ()))
        lists = ((self._near,), (self.references,)) if age >= self.references else ((1,), (2,))
        return Plan(lists, always_both=True, weight=self.settings.weight)
