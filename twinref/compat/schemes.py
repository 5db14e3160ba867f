"""The released forms in `codec.schemes`."""

from dataclasses import replace

from twinref.compat.adapt import rename_arguments, rename_fields
from twinref.core.codec.schemes import registry
from twinref.core.codec.schemes.base import Scheme
from twinref.core.codec.schemes.protection import SHARES, Protection, SimulatedChannel

GROUP = 6
_NO_KEYFRAMES = 3000  # as an interval

rename_fields(Scheme, outlook="forecast")
for _scheme in Scheme.__subclasses__():
    if _scheme.__module__.startswith(registry.__package__) and "__init__" in vars(_scheme):
        rename_arguments(_scheme, "__init__", outlook="forecast")


class Channel:
    """Parity and keyframes as alternatives. The figures are those of today's model."""

    def __init__(self, loss: float, burst: float, packets: int, delay: int) -> None:
        self._link = SimulatedChannel(loss, burst, packets, delay)

    def with_parity(self, share: float) -> Protection:
        return replace(self._link.with_parity(share, _NO_KEYFRAMES), interval=0)

    def with_keyframes(self, interval: int) -> Protection:
        return self._link.with_keyframes(interval)

    @property
    def best_parity(self) -> Protection:
        return min(map(self.with_parity, SHARES), key=lambda option: option.cost(0))

    @property
    def keyframe_options(self) -> list[Protection]:
        return [self.with_keyframes(GROUP * groups) for groups in (1, 2, 3, 4, 5, 6, 8, 10, 15)]
