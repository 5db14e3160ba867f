from dataclasses import replace

import numpy as np
import pytest

from tests.support import write_clip
from tests.video.clips import ffmpeg
from twinref.core.channel.link.pattern import parse_pattern
from twinref.core.video.quality import psnr
from twinref.core.video.source import open_source
from twinref.lab.clip import Clip
from twinref.lab.contenders import stock as stock_module
from twinref.lab.contenders.concealed import ConcealedSetting
from twinref.lab.contenders.nack import Nack
from twinref.lab.contenders.parity import BlockCode, SlidingCode, StreamingCode
from twinref.lab.contenders.peers import StockSetting, unprotected
from twinref.lab.contenders.stock import Stock, StockFrame
from twinref.lab.link import CLEAN, LossyLink, draw_patterns
from twinref.lab.measures.vmaf import VmafMeter, libvmaf_scores, sampled_frames

FRAMES = 40
LOSSY = LossyLink(draw_patterns(0.15, 2, FRAMES, runs=4, seed=1))


@pytest.fixture(scope="module")
def clip(tmp_path_factory, carphone_frames):
    return Clip.whole(write_clip(tmp_path_factory.mktemp("peers") / "clip.y4m", carphone_frames[:FRAMES]))


def test_a_loss_free_score_is_what_the_ffmpeg_program_decodes(tmp_path, clip):
    encoding = StockSetting(Stock("x264", 10)).encode(clip, 31, CLEAN)
    (tmp_path / "a.264").write_bytes(b"".join(frame.data for frame in encoding.stream))
    ffmpeg("-i", tmp_path / "a.264", tmp_path / "a.y4m")
    score = encoding.score(full=False)
    assert score.mean == pytest.approx(np.mean(list(map(psnr, clip.read(), open_source(tmp_path / "a.y4m")))))
    assert score.bitrate == pytest.approx((tmp_path / "a.264").stat().st_size * 8 * 30 / FRAMES)
    assert b"x264" not in (tmp_path / "a.264").read_bytes()


@pytest.mark.parametrize("mtu", [None, 300])
@pytest.mark.parametrize("stock", [Stock("x264", 5), Stock("x264", 10, refresh=True), Stock("VP8", 5), Stock("VP9", 5)])
def test_sharing_stretches_between_runs_changes_no_score(clip, stock, mtu):
    encoding = StockSetting(stock).encode(clip, 30, replace(LOSSY, mtu=mtu))
    shared = encoding.score().run_means
    for run, pattern in enumerate(LOSSY.patterns):
        arrived = unprotected([len(frame.packets) for frame in encoding.stream], pattern)
        pictures = stock.decode(map(StockFrame.arriving, encoding.stream, arrived), clip.format)
        whole = [psnr(original, picture.frame) for original, picture in zip(clip.read(), pictures, strict=True)]
        assert shared[run] == pytest.approx(np.mean(whole), abs=0.01)


def test_pictures_are_shown_after_a_lost_keyframe(clip):
    link = LossyLink((parse_pattern("0" * 10 + "1" + "0" * 99),))
    frames = StockSetting(Stock("x264", 10)).encode(clip, 26, link).run(0).frames
    assert [frame.index for frame in frames if not frame.seen.fresh] == [10]


def test_a_score_at_a_rate_lies_between_those_of_two_quantisers(clip):
    peer = StockSetting(Stock("x264", 10))
    coarse, fine = (peer.encode(clip, qp, LOSSY).score(full=True) for qp in (26, 21))
    middle = peer.measure(clip, round((coarse.bitrate * fine.bitrate) ** 0.5), LOSSY, full=True)
    assert middle.mean == pytest.approx((coarse.mean + fine.mean) / 2, abs=1e-3)
    assert coarse.ssim < middle.ssim < fine.ssim


def test_rates_out_of_reach_are_not_extrapolated(clip):
    peer = StockSetting(Stock("x264", 10))
    assert peer.measure(clip, 2000, CLEAN, full=False) is None
    assert peer.measure(clip, 10**9, CLEAN, full=False).bitrate == peer.encode(clip, 6, CLEAN).bitrate


def test_x264s_slices_fit_the_packets_and_outlive_their_neighbours(clip):
    stream = Stock("x264", 10).stream(clip, 21, mtu=1000)
    assert max(len(packet) for frame in stream for packet in frame.packets) <= 1000 - 12
    keyframe = stream[10]
    arriving = keyframe.arriving([True, False] + [True] * (len(keyframe.packets) - 2))
    assert len(keyframe.data) - 1000 < len(arriving) < len(keyframe.data)


def test_a_vp8_frame_is_lost_with_any_of_its_packets(clip):
    keyframe = Stock("VP8", 10).stream(clip, 10, mtu=1000)[0]
    assert keyframe.arriving([True] * (len(keyframe.packets) - 1) + [False]) == b""


@pytest.mark.parametrize(
    ("protection", "overhead"),
    [(StreamingCode(2), 2 / 3), (BlockCode(0.5), 0.5), (SlidingCode(0.4), 0.4), (Nack(), None)],
)
def test_protection_mends_a_short_burst_and_is_paid_for(clip, protection, overhead):
    link = LossyLink((parse_pattern("0" * 13 + "1" + "0" * 99),), round_trip=0.03)
    stock = Stock("x264")
    clean, bare = (StockSetting(stock).encode(clip, 31, met).score(False) for met in (CLEAN, link))
    encoding = StockSetting(stock, protection).encode(clip, 31, link)
    assert bare.mean < encoding.score(False).mean == clean.mean
    resend = len(encoding.stream[13].data) * 8 * 30 / FRAMES
    assert encoding.bitrate - clean.bitrate == pytest.approx(clean.bitrate * overhead if overhead else resend)


def test_after_a_pli_the_picture_comes_back(clip):
    link = LossyLink((parse_pattern("0" * 10 + "1" + "0" * 99),), round_trip=0.2)
    encoding = StockSetting(Stock("x264"), Nack(nacks=0)).encode(clip, 26, link)
    scores = [frame.seen for frame in encoding.run(0).frames]
    assert [at for at, score in enumerate(scores) if not score.fresh] == list(range(10, 17))
    assert min(score.psnr for score in scores[17:]) > 35
    assert encoding.score(False).longest_freeze == pytest.approx(8 / 30)


@pytest.mark.parametrize("name", ["x264", "x265"])
def test_behind_a_code_the_last_exact_picture_stays_and_headers_are_paid_for(clip, name):
    stock = Stock(name, 10, whole=True)
    stream = stock.stream(clip, 28, None)
    packets = [-(-len(frame.data) // 288) for frame in stream]
    link = LossyLink((parse_pattern("0" * sum(packets[:14]) + "1" + "0" * 999),), mtu=300)
    encoding = StockSetting(stock, SlidingCode(0)).encode(clip, 28, link)
    pictures = [picture.frame for picture in stock.decode((frame.data for frame in stream), clip.format)]
    expected = list(map(psnr, clip.read(), pictures[:14] + pictures[13:14] * 6 + pictures[20:]))
    assert encoding.run(0).psnrs == expected and expected[13] > 33
    assert encoding.bitrate == pytest.approx((sum(len(frame.data) for frame in stream) + 40 * sum(packets)) * 6)


def test_a_stream_that_was_kept_is_not_encoded_again(clip, tmp_path, monkeypatch):
    kept, stock = replace(clip, cache=tmp_path), Stock("x264", 7)
    first = stock.stream(kept, 31, 500)
    stock_module._remembered.cache_clear()
    monkeypatch.setattr(Stock, "encode", None)
    assert stock.stream(kept, 31, 500) == first


def test_twinrefs_receiver_plays_x264_exactly_and_conceals_its_losses(clip, kernels):
    ours, theirs = (kind(Stock("x264", 10)) for kind in (ConcealedSetting, StockSetting))
    assert ours.encode(clip, 31, CLEAN).run(0).psnrs == theirs.encode(clip, 31, CLEAN).run(0).psnrs
    link = LossyLink((parse_pattern("0" * 13 + "1" + "0" * 99),))
    frames = ours.encode(clip, 31, link).run(0).frames
    assert [(frame.index, frame.seen.outcome) for frame in frames if not frame.seen.fresh] == [(13, "concealed")]


def test_sampled_vmaf_is_that_of_libvmaf_on_the_whole_clip(clip):
    pictures = []
    StockSetting(Stock("x264", 10)).encode(clip, 36, LOSSY).run(0, on_frame=pictures.append)
    meter = VmafMeter(clip)
    for picture in pictures:
        meter.add(picture)
    whole = libvmaf_scores(zip(pictures, clip.read(), strict=True), clip.format)
    assert len(whole) == FRAMES and 20 < min(whole) < max(whole) < 95
    assert meter.finish() == pytest.approx(np.mean([whole[index] for index in sampled_frames(FRAMES)]))
