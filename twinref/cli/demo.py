"""twinref demo"""

import logging
from typing import Annotated

from cyclopts import Parameter
from pydantic import Field

from twinref.cli.page import DEFAULT_PAGE, PageFlags
from twinref.config.flags import FpsFlag, SizeFlag, flat
from twinref.core.channel.link.conditions import MAX_LATENCY
from twinref.core.channel.link.settings import ChannelSettings
from twinref.core.codec.settings import MAX_DELAY, CodingSettings
from twinref.core.codec.units import Duration, Seconds, parse_duration
from twinref.core.video.errors import InputError


class _Coding(CodingSettings):
    lookahead: int | None = Field(None, ge=0, le=MAX_DELAY)
    """Frames that a receiver of the adaptive scheme waits for repairs. It is 3, or what fits the latency."""


class _Channel(ChannelSettings):
    delay: Annotated[Duration, Parameter(name="--link-delay")] = Field(Seconds(0), le=MAX_LATENCY)
    """One-way delay, such as 40ms."""


_DEFAULT_CODING, _DEFAULT_CHANNEL = _Coding(), _Channel()


def demo(
    source: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    /,
    *,
    scenario: str | None = None,
    duration: Annotated[str | None, Parameter(metavar="SECONDS")] = None,
    conceal: str | None = None,
    feedback: bool | None = None,
    delay: Annotated[str | None, Parameter(metavar="TIME|FRAMES")] = None,
    size: SizeFlag = None,
    fps: FpsFlag = None,
    page: PageFlags = DEFAULT_PAGE,
    coding: Annotated[_Coding, flat("Coding")] = _DEFAULT_CODING,
    channel: Annotated[_Channel, flat("Channel")] = _DEFAULT_CHANNEL,
) -> int:
    """Stream through a lossy link beside an ordinary H.264 stream, and show both on a web page.

    Without flags it sends the built-in scene through 5% loss in bursts of 2.

    Args:
        source: A video file, an image sequence, `scene` or `sample:bikes`. It loops.
        scenario: Take the source, coding and channel from a shipped scenario or a file. Flags win over it.
        duration: Stop after this long. Otherwise it runs until Ctrl-C.
        conceal: Concealment method, such as copy, clean-hypothesis or multiframe.
        feedback: Use the return path for reports, resends and keyframe requests.
        delay: With a unit, such as 40ms, the same as --link-delay. Without one, the same as --lookahead.
    """
    from twinref.demo.kernels import compile_all
    from twinref.demo.plan import make_plan
    from twinref.demo.session import run_demo
    from twinref.live.process import load_kernels, run

    seconds = None if duration is None else _seconds(duration)
    seed = coding.seed if "seed" in coding.model_fields_set else None
    keys = {"source": source, "conceal": conceal, "feedback": feedback, "size": size, "fps": fps, "seed": seed}
    coded, link = _with_delay(delay, coding, channel)
    plan = make_plan(scenario, coded, link, **keys)
    for warning in plan.warnings:
        logging.getLogger(__name__).warning("%s", warning)
    compile_all()
    load_kernels()
    return run(lambda stop: run_demo(plan, page, seconds, stop))


def _with_delay(
    delay: str | None, coding: CodingSettings, channel: ChannelSettings
) -> tuple[CodingSettings, ChannelSettings]:
    coding_keys, channel_keys = coding.model_dump(exclude_unset=True), channel.given()
    if delay is not None:
        is_frames = delay.strip().isdigit()
        keys, key, flag = (
            (coding_keys, "lookahead", "--lookahead") if is_frames else (channel_keys, "delay", "--link-delay")
        )
        if key in keys:
            raise InputError(f"--delay {delay} is the same as {flag}: give only one")
        if is_frames and int(delay) > MAX_DELAY:
            raise InputError(f"--delay {delay} is above {MAX_DELAY} frames: did you mean {delay}ms?")
        keys[key] = delay
    return CodingSettings.model_validate(coding_keys), ChannelSettings.model_validate(channel_keys)


def _seconds(text: str) -> float:
    try:
        seconds = parse_duration(text + "s" if text[-1:].isdigit() else text)
    except InputError:
        seconds = 0
    if not seconds:
        raise InputError(f"--duration: {text!r} is not a time above zero: write it as 30, 30s or 2min")
    return seconds
