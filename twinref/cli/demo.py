"""twinref demo"""

import logging
from typing import Annotated

from cyclopts import Parameter

from twinref.cli.page import DEFAULT_PAGE, PageFlags
from twinref.config.channel_flags import DEFAULT_CHANNEL, ChannelFlags
from twinref.config.flags import DEFAULT_CODING, CodingFlags, FpsFlag, SizeFlag
from twinref.core.channel.units import parse_duration
from twinref.core.video.errors import InputError


def demo(
    source: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    /,
    *,
    scenario: str | None = None,
    duration: Annotated[str | None, Parameter(metavar="SECONDS")] = None,
    conceal: str | None = None,
    feedback: bool | None = None,
    size: SizeFlag = None,
    fps: FpsFlag = None,
    page: PageFlags = DEFAULT_PAGE,
    coding: CodingFlags = DEFAULT_CODING,
    channel: ChannelFlags = DEFAULT_CHANNEL,
) -> int:
    """Stream through a lossy link beside an ordinary H.264 stream, and show both on a web page.

    Without flags it sends the built-in scene through 5% loss in bursts of 2.

    Args:
        source: A video file, an image sequence, `scene` or `sample:bikes`. It loops.
        scenario: Take the source, coding and channel from a shipped scenario or a file. Flags win over it.
        duration: Stop after this long. Otherwise it runs until Ctrl-C.
        conceal: Concealment method, such as copy, clean-hypothesis or multiframe.
        feedback: Use the return path for reports, resends and keyframe requests.
    """
    from twinref.demo.kernels import compile_all
    from twinref.demo.plan import make_plan
    from twinref.demo.session import run_demo
    from twinref.live.process import load_kernels, run

    seconds = None if duration is None else _seconds(duration)
    seed = coding.seed if "seed" in coding.model_fields_set else None
    keys = {"source": source, "conceal": conceal, "feedback": feedback, "size": size, "fps": fps, "seed": seed}
    plan = make_plan(scenario, coding, channel, **keys)
    for warning in plan.warnings:
        logging.getLogger(__name__).warning("%s", warning)
    compile_all()
    load_kernels()
    return run(lambda stop: run_demo(plan, page, seconds, stop))


def _seconds(text: str) -> float:
    try:
        seconds = parse_duration(text + "s" if text[-1:].isdigit() else text)
    except InputError:
        seconds = 0
    if not seconds:
        raise InputError(f"--duration: {text!r} is not a time above zero: write it as 30, 30s or 2min")
    return seconds
