from dataclasses import replace

import numpy as np
import pytest

from tests.support import write_clip
from tests.video.clips import ffmpeg
from twinref.core.channel.link.pattern import parse_pattern
from twinref.core.video.quality import psnr
from twinref.core.video.source import open_source
from twinref.lab.compare.feedback import Feedback
from twinref.lab.compare.link import CLEAN, Link, draw_patterns
from twinref.lab.compare.parity import BlockCode, StreamingCode
from twinref.lab.compare.peers import Peer
from twinref.lab.compare.score import Score, score_frames
from twinref.lab.compare.stock import Stock

FRAMES = 40
LOSSY = Link(draw_patterns(0.15, 2, FRAMES, runs=4, seed=1))


@pytest.fixture(scope="module")
def clip(tmp_path_factory, carphone_frames):
    return write_clip(tmp_path_factory.mktemp("peers") / "clip.y4m", carphone_frames[:FRAMES])


def test_a_loss_free_score_is_what_the_ffmpeg_program_decodes(tmp_path, clip):
    take = Peer(Stock("x264", 10)).take(clip, 31, CLEAN)
    (tmp_path / "a.264").write_bytes(b"".join(frame.data for frame in take.stream))
    ffmpeg("-i", tmp_path / "a.264", tmp_path / "a.y4m")
    score = take.score(with_ssim=False)
    assert score.mean == pytest.approx(np.mean(list(map(psnr, open_source(clip), open_source(tmp_path / "a.y4m")))))
    assert score.bitrate == pytest.approx((tmp_path / "a.264").stat().st_size * 8 * 30 / FRAMES)


@pytest.mark.parametrize("mtu", [None, 300])
@pytest.mark.parametrize("stock", [Stock("x264", 5), Stock("x264", 10, refresh=True), Stock("VP8", 5), Stock("VP9", 5)])
def test_sharing_stretches_between_runs_changes_no_score(clip, stock, mtu):
    take = Peer(stock).take(clip, 30, replace(LOSSY, mtu=mtu))
    whole_runs = [score_frames(take.source, take.pictures(run), False) for run in range(4)]
    assert take.score(with_ssim=False).run_means == pytest.approx(Score.of(whole_runs, 1, 30).run_means, abs=0.01)


def test_a_score_at_a_rate_lies_between_those_of_two_quantisers(clip):
    peer = Peer(Stock("x264", 10))
    coarse, fine = (peer.take(clip, qp, LOSSY).score(with_ssim=True) for qp in (26, 21))
    middle = peer.measure(clip, round((coarse.bitrate * fine.bitrate) ** 0.5), LOSSY, with_ssim=True)
    assert middle.mean == pytest.approx((coarse.mean + fine.mean) / 2, abs=1e-3)
    assert coarse.ssim < middle.ssim < fine.ssim


def test_rates_out_of_reach_are_not_extrapolated(clip):
    peer = Peer(Stock("x264", 10))
    assert peer.measure(clip, 2000, CLEAN, with_ssim=False) is None
    assert peer.measure(clip, 10**9, CLEAN, with_ssim=False).bitrate == peer.take(clip, 6, CLEAN).bitrate


def test_x264s_slices_fit_the_packets_and_outlive_their_neighbours(clip):
    stream = Stock("x264", 10).stream(clip, 21, mtu=1000)
    assert max(len(packet) for frame in stream for packet in frame.packets) <= 1000 - 24
    keyframe = stream[10]
    arriving = keyframe.arriving([True, False] + [True] * (len(keyframe.packets) - 2))
    assert len(keyframe.data) - 1000 < len(arriving) < len(keyframe.data)


def test_a_vp8_frame_is_lost_with_any_of_its_packets(clip):
    keyframe = Stock("VP8", 10).stream(clip, 10, mtu=1000)[0]
    assert keyframe.arriving([True] * (len(keyframe.packets) - 1) + [False]) == b""


@pytest.mark.parametrize(
    ("protection", "overhead"), [(StreamingCode(2), 2 / 3), (BlockCode(0.5), 0.5), (Feedback(), None)]
)
def test_protection_mends_a_short_burst_and_is_paid_for(clip, protection, overhead):
    link = Link((parse_pattern("0" * 13 + "1" + "0" * 99),), round_trip=0.03)
    stock = Stock("x264")
    clean, bare = (Peer(stock).take(clip, 31, met).score(False) for met in (CLEAN, link))
    take = Peer(stock, protection).take(clip, 31, link)
    assert bare.mean < take.score(False).mean == clean.mean
    resend = len(take.stream[13].data) * 8 * 30 / FRAMES
    assert take.bitrate - clean.bitrate == pytest.approx(clean.bitrate * overhead if overhead else resend)


def test_after_a_pli_the_picture_comes_back(clip):
    link = Link((parse_pattern("0" * 10 + "1" + "0" * 99),), round_trip=0.2)
    take = Peer(Stock("x264"), Feedback(nacks=0)).take(clip, 26, link)
    scores = score_frames(take.source, take.pictures(0), False)
    assert [at for at, score in enumerate(scores) if not score.fresh] == list(range(10, 17))
    assert min(score.psnr for score in scores[17:]) > 35
    assert take.score(False).longest_freeze == pytest.approx(8 / 30)
