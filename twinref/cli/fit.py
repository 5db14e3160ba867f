"""twinref fit"""

import logging
from pathlib import Path

from twinref.core.channel.link.pattern import Pattern, read_pattern

FEW_BURSTS = 30

log = logging.getLogger(__name__)


def fit(
    file: Path,
    /,
    *,
    ssrc: str | None = None,
    port: int | None = None,
    lost_symbol: int = 1,
    save_pattern: Path | None = None,
) -> None:
    """Estimate a loss model from a pattern, a recorded trace or a capture of RTP.

    Args:
        file: A pattern, a trace from `relay --record`, or a pcap or pcapng file taken at the receiving end.
        ssrc: The RTP stream of a capture to use, such as 0x1234abcd. By default it is the longest.
        port: The UDP port that it goes to, where a capture holds it at several points of its path.
        lost_symbol: The digit that marks a loss in a pattern.
        save_pattern: Also write the losses as a pattern file.
    """
    from twinref.core.channel.link.fit import MAX_FITTED, fit_models
    from twinref.core.channel.rtp.pcap import is_capture
    from twinref.core.video.output import check_outputs, write_atomically
    from twinref.lab.report.tables import print_table

    check_outputs([save_pattern], [file])
    pattern = _captured(file, ssrc, port) if is_capture(file) else read_pattern(file, lost_symbol)
    print(f"Observed: {pattern.describe()}, longest burst {max(pattern.bursts, default=0)}\n")
    if save_pattern:
        write_atomically(save_pattern, f"{pattern}\n".encode())
    if warning := pattern.warning():
        log.warning(warning)
    if pattern.bursts.total() < FEW_BURSTS:
        log.warning("with only %d bursts to go on, the estimates are rough", pattern.bursts.total())
    if len(pattern) > MAX_FITTED:
        log.warning("fitting the first %s packets", f"{MAX_FITTED:,}")

    fits = fit_models(pattern)
    best = min(fits, key=lambda candidate: candidate.score)
    print_table(
        ["Model", "Loss", "Mean burst", "BIC above best", "Flags"],
        [(f.name, f"{f.model.rate:.2%}", f.model.mean_burst, f.score - best.score, f.flags) for f in fits],
    )
    print(f"\nBest fit: {best.flags}")


def _captured(file: Path, ssrc: str | None, port: int | None) -> Pattern:
    from twinref.core.channel.rtp.capture import listed, matching, read_rtp_streams

    wanted = matching(file, read_rtp_streams(file), ssrc, port)
    if len(wanted) > 1:
        log.warning("using the longest stream; choose with --ssrc or --port among %s", listed(wanted))
    print(f"RTP stream {wanted[0].ssrc:#010x} to port {wanted[0].port}")
    return wanted[0].pattern()
