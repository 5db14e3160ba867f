"""How to code a stream: one model for flags, scenario files and the HTTP API."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from twinref.core.codec.latency import MAX_LOOKAHEAD, Budget, divide
from twinref.core.codec.units import AnyCase, Bitrate, Duration, Eighths, Share, warn_of_slips

SchemeName = Literal["adaptive", "single", "2hmcp", "interleaved", "type1", "type2", "type3", "periodic", "mdc"]
Effort = Literal["fast", "balanced", "best"]
Profile = Literal["high", "main", "baseline"]

DEFAULT_QP = 28
DEFAULT_GOP = 300
DEFAULT_RECOVERY = 2.0
MAX_DELAY = MAX_LOOKAHEAD
PACKET_OVERHEAD = 32  # Left in each packet for RTP, its header extension and an SRTP tag.

_SMALL_FRAME_BYTES = 2400
_SHARES = ("expect_loss", "parity", "refresh", "hint", "periodic_budget")
_RATES = ("bitrate", "max_bitrate", "min_bitrate")
_ALWAYS_TWO_HYPOTHESES = ("2hmcp", "interleaved", "type1", "type2", "type3")


class CodingSettings(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False, populate_by_name=True
    )

    scheme: Annotated[SchemeName, AnyCase] = "adaptive"
    """Which earlier frames predict each frame."""
    qp: int | None = Field(None, ge=0, le=51)
    """Quantiser, 0 (finest) to 51. It is 28 unless this or a bitrate is given."""
    keyframe_qp_offset: int = Field(0, ge=-12, le=12)
    """Added to the quantiser of keyframes."""
    bitrate: Bitrate | None = None
    """Target rate with all side information counted, such as 256k."""
    max_bitrate: Bitrate | None = None
    """With feedback, follow the link's capacity up to this rate. The bitrate is then the start."""
    min_bitrate: Bitrate | None = None
    """The least that following the link's capacity may lower the rate to."""
    latency: Duration | None = Field(None, gt=0, le=10)
    """Budget for all the delay that twinref adds to the link's own, such as 40ms."""
    recovery: Duration | None = Field(None, le=3600)
    """Longest time to a clean picture after an outage or a late join, with the adaptive scheme; 0 sets no bound.
    It is 2s, unless the expected loss or the gop is 0."""
    profile: Annotated[Profile, AnyCase] = "high"
    """H.264 profile. Baseline has one hypothesis and CAVLC, for decoders that take nothing else."""
    weight: Eighths = 4
    """Weight of the first hypothesis in eighths: 3, 3/8 or 0.375."""
    distance: int = Field(1, ge=1, le=4)
    """Reference distance c of type1, type2 and type3."""
    refs: int = Field(1, ge=1, le=5)
    """Reference frames of the single scheme."""
    gop: int = Field(DEFAULT_GOP, ge=0)
    """Most frames from one keyframe to the next; 0 sends only the first."""
    refresh: Share = 0.0
    """Share of each frame's macroblocks forced to intra, such as 10%."""
    refresh_mode: Annotated[Literal["random", "adaptive"], AnyCase] = "random"
    """Pick refreshed macroblocks at random, or where a loss would hurt most."""
    intra_blocks: bool = True
    """Code a block as intra wherever that is cheaper. Without it, only keyframes and the refresh are intra."""
    fixed_blocks: bool = False
    """Code every predicted macroblock as four 8x8 blocks with no skip, as Tsai et al. did. It costs bits."""
    hint: Share = 0.0
    """Share of the single scheme's macroblocks steered to frame k-2, to help multiframe concealment."""
    separation: Annotated[Literal["off", "copy", "move"], AnyCase] = "off"
    """Copy or move each frame's first-hypothesis motion to the packet before it."""
    effort: Annotated[Effort, AnyCase] = "balanced"
    """Trade encoding speed for compression."""
    threads: int = Field(1, ge=1, le=16)
    """Encoding threads. The stream does not depend on their number."""
    expect_loss: Share = 0.05
    """Packet loss that the adaptive and periodic schemes prepare for."""
    expect_burst: float = Field(2.0, ge=1, le=100)
    """Mean burst length, in packets, that the adaptive scheme prepares for."""
    lookahead: int | None = Field(None, ge=0, le=MAX_DELAY, alias="delay")
    """Frames that a receiver of the adaptive scheme waits for repairs. It is 3, or what fits the latency."""
    parity: Share | None = None
    """Parity of the adaptive scheme, as a share of the picture bytes. By default it chooses, and may use none.
    In the periodic scheme it protects each periodic frame, in place of the second copy."""
    sketches: bool = True
    """Let the adaptive scheme repeat, coarsely, frames that would be hard to conceal: as sketches or thumbnails."""
    hypotheses: int = Field(2, ge=1, le=2)
    """Most pictures that the adaptive scheme averages to predict a block."""
    drift_tracking: bool = True
    """Let the adaptive scheme weigh the error that losses are expected to leave when it chooses each block."""
    mtu: int | None = Field(None, ge=200, le=65507)
    """Largest UDP payload in bytes. Slices are sized to fit it."""
    slices: int = Field(1, ge=1, le=1024)
    """Least number of slices in a frame."""
    entropy: Annotated[Literal["cabac", "cavlc"], AnyCase] = "cabac"
    """Entropy coder. The baseline profile has only cavlc."""
    period: int = Field(5, ge=2, le=16)
    """Frames between periodic frames."""
    periodic_blocks: int = Field(10, ge=0)
    """Periodic macroblocks in each periodic frame. The frame's own count or more gives periodic frames."""
    periodic_budget: Share | None = None
    """Extra bits to spend on periodic macroblocks, such as 5%, in place of their number."""
    seed: int = Field(0, ge=0)
    """Seed of the random refresh."""

    @property
    def delay(self) -> int:
        """Another name for `lookahead`."""
        return MAX_DELAY if self.lookahead is None else self.lookahead

    @property
    def recovery_time(self) -> float:
        """The bound in force, or 0."""
        if self.recovery is None:
            return DEFAULT_RECOVERY if self.expect_loss and self.gop else 0
        return self.recovery

    def budget(self, fps: float) -> Budget:
        """How the latency is spent at this frame rate."""
        budget = divide(self.latency, fps, self.lookahead, adapts_rate=self.max_bitrate is not None)
        # Evening out frames this small would cost 2 dB or more under loss, so only a latency asks for it.
        is_small = self.bitrate and self.bitrate / 8 / fps < (self.mtu or _SMALL_FRAME_BYTES)
        return budget._replace(bucket=None) if is_small and not (self.latency or self.max_bitrate) else budget

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        return super().model_copy(update=_renamed(update or {}), deep=deep)

    @model_validator(mode="before")
    @classmethod
    def _as_typed(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping):
            return keys
        warn_of_slips(keys, _SHARES, _RATES)
        return _renamed(keys)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.qp is not None and self.bitrate is not None:
            raise ValueError("give a qp or a bitrate, not both")
        if self.qp is not None and (self.max_bitrate or self.min_bitrate):
            raise ValueError("a fixed qp cannot follow the link: give a qp or bitrate limits, not both")
        if self.min_bitrate and not self.max_bitrate:
            raise ValueError("the rate follows the link only with a max_bitrate: give that too, or no min_bitrate")
        rates = [rate for rate in (self.min_bitrate, self.bitrate, self.max_bitrate) if rate]
        if rates != sorted(rates):
            raise ValueError("min_bitrate, bitrate and max_bitrate must be in rising order")
        if self.separation != "off" and self.scheme in ("adaptive", "mdc", "periodic"):
            raise ValueError(f"the {self.scheme} scheme has side information of its own: leave separation off")
        if self.profile == "baseline" and self.scheme in _ALWAYS_TWO_HYPOTHESES:
            raise ValueError(f"the {self.scheme} scheme needs two hypotheses, which the baseline profile lacks")
        if self.hint and not (self.scheme == "single" and self.refs > 1):
            raise ValueError("the hint needs the single scheme with at least 2 refs")
        return self


def _renamed(keys: Mapping[str, Any]) -> dict[str, Any]:
    """`delay` wins over `lookahead`, since it can only be a change laid over dumped settings."""
    renamed = dict(keys)
    if "delay" in renamed:
        renamed["lookahead"] = renamed.pop("delay")
    return renamed
