"""twinref decode"""

import logging
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter
from cyclopts.validators import Number

from twinref.cli.summary import print_summary
from twinref.config.flags import MtuFlag, OutputFlag
from twinref.core.codec.settings import MAX_DELAY
from twinref.core.video.errors import InputError
from twinref.core.video.output import CONTAINER_SUFFIXES, PICTURE_SUFFIXES, check_outputs, check_suffix

if TYPE_CHECKING:
    from twinref.config.stored import Picture
    from twinref.core.video.frame import VideoFormat

log = logging.getLogger(__name__)


def decode(
    stream: Annotated[str, Parameter(allow_leading_hyphen=True)],
    /,
    *,
    output: OutputFlag,
    lose: Path | None = None,
    lost_symbol: Literal[0, 1] = 1,
    mtu: MtuFlag | None = None,
    conceal: str = "auto",
    lookahead: Annotated[int, Parameter(validator=Number(gte=0, lte=MAX_DELAY))] | None = None,
    jitter: str | None = None,
    ssrc: str | None = None,
    port: int | None = None,
    sdp: Path | None = None,
    srtp_key: Path | None = None,
) -> None:
    """Play a stored stream or a capture through the receiver, and write one picture for every source frame.

    Args:
        stream: H.264 or H.265, bare or in a container; a pcap or pcapng capture of RTP; `-` for standard input.
        output: The .y4m, .mp4 or .mkv file to write, or `-` for Y4M on standard output.
        lose: A pattern file. Frame i, or media packet i of a capture, is thrown away where its character i is 1.
        lost_symbol: The digit that marks a loss in the pattern.
        mtu: Apply the pattern to the packets that `send` would make with this --mtu, rather than to frames.
        conceal: The concealment method.
        lookahead: Most frames to wait for data that mends a loss. By default the stream and the method decide.
        jitter: How much longer than usual a frame of a capture may take to arrive, such as 25ms.
        ssrc: The RTP stream to play, where a capture holds several, such as 0x1234abcd.
        port: The UDP port that it goes to, where a capture holds one stream at several points of its path.
        sdp: The session description of a capture whose stream does not carry its parameter sets.
        srtp_key: The key file of an encrypted capture.
    """
    from twinref.core.channel.link.pattern import read_pattern
    from twinref.core.channel.rtp.pcap import is_capture
    from twinref.core.channel.units import parse_duration
    from twinref.core.receiver.concealment import check_name

    captured = is_capture(Path(stream))
    capture_flags = {"--jitter": jitter, "--ssrc": ssrc, "--port": port, "--sdp": sdp, "--srtp-key": srtp_key}
    unfit = {"--mtu": mtu} if captured else capture_flags
    if flag := next((flag for flag, value in unfit.items() if value is not None), None):
        raise InputError(f"{flag} does not apply, since {stream} is {'a capture' if captured else 'not a capture'}")
    if mtu and not lose:
        raise InputError("--mtu says how a pattern is applied: give one with --lose")
    check_suffix(output, (*PICTURE_SUFFIXES, *CONTAINER_SUFFIXES))
    check_outputs([output], [stream, lose, sdp, srtp_key])
    conceal = check_name(conceal)
    pattern = read_pattern(lose, lost_symbol) if lose else None
    if pattern and (warning := pattern.warning()):
        log.warning("%s", warning)

    from twinref.config.playback import play_file
    from twinref.core.channel import lossy
    from twinref.core.channel.rtp.session_description import read_sdp
    from twinref.core.channel.rtp.srtp import Srtp, read_key
    from twinref.core.receiver.core import ReceiverCore
    from twinref.live import captures
    from twinref.live.process import load_kernels

    if captured:
        chosen = captures.choose_video(Path(stream), ssrc, port)
        margin = None if jitter is None else parse_duration(jitter)
        description, srtp = read_sdp(sdp) if sdp else None, Srtp(read_key(srtp_key)) if srtp_key else None
        load_kernels()
        receiver = ReceiverCore(conceal, lookahead=lookahead, jitter=margin, seed=0, description=description, srtp=srtp)
        format, pictures = captures.pictures(Path(stream), chosen, receiver, pattern)
    else:
        load_kernels()
        lose_some = partial(lossy.deliver, pattern=pattern, mtu=mtu) if pattern else iter
        format, pictures = play_file(stream, conceal, lookahead, lose_some)
    outcomes = _write(pictures, format, output)
    if not (pattern or captured) and (damaged := outcomes.total() - outcomes["decoded"]):
        log.warning("%s is damaged or incomplete in %d of its frames", stream, damaged)
    details = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common())
    print_summary(outcomes.total(), f"{details} (pattern: {pattern.describe()})" if pattern else details, output)


def _write(pictures: Iterator["Picture"], format: "VideoFormat", output: Path) -> Counter[str]:
    from twinref.core.video.writers import open_pictures
    from twinref.lab.report.progress import progress

    outcomes = Counter[str]()
    with open_pictures(output, format) as writer, progress("Decoding", None) as advance:
        for picture in pictures:
            writer.write(picture.frame)
            outcomes[picture.outcome] += 1
            advance(1)
    return outcomes
