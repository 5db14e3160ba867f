"""x264's stream played by twinref's receiver, which shows what concealment alone is worth."""

import io
from dataclasses import dataclass

from twinref.config import stored
from twinref.core.codec.nal import read_nals
from twinref.lab.clip import Clip
from twinref.lab.contenders.base import Contender
from twinref.lab.contenders.peers import StockEncoding, StockSetting, Unprotected
from twinref.lab.contenders.stock import Stock
from twinref.lab.frames import OnFrame, RunResult, score_frames
from twinref.lab.link import LossyLink

CONCEALED_PERIODS = (5, 15, 30)


def contenders(link: LossyLink) -> list[Contender]:
    settings = [ConcealedSetting(Stock("x264", period)) for period in CONCEALED_PERIODS]
    return [Contender("x264 into twinref's receiver", "hybrid", settings)]


@dataclass(frozen=True)
class ConcealedSetting(StockSetting):
    revision = None  # its figures depend on twinref's decoder

    def encode(self, clip: Clip, control: int, link: LossyLink) -> StockEncoding:
        return _Concealed(self.stock, Unprotected(), clip, control, link)


class _Concealed(StockEncoding):
    def run(self, number: int, full: bool = False, on_frame: OnFrame | None = None) -> RunResult:
        units = (list(read_nals(io.BytesIO(data))) for data in self.arriving(number))
        pictures = stored.pictures(units, self.clip.format, "auto")
        return self.result(self.stream, score_frames(self.clip.read(), pictures, full, on_frame))
