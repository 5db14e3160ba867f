"""The search's vector kernels against plain arithmetic, and what its decisions achieve."""

from itertools import product

import numpy as np
import pytest

from benchmarks.coders import Footage
from benchmarks.frontier import ANCHOR, draw, standings
from tests.transmit import coded_frames, cropped, encoded, size
from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.cursor import aim, new_cursor
from twinref.core.codec.pixels.picture import PaddedPicture, picture_table
from twinref.core.codec.search import estimate
from twinref.core.codec.search.coarse import BORDER, SmallPictures, coarse_seeds
from twinref.core.codec.search.state import SearchJob, SearchThread
from twinref.core.codec.search.trial import measure_luma
from twinref.core.video.frame import Frame
from twinref.core.video.quality import bd_rate, psnr

# The rows of the 8x8 transform, made orthonormal
_EVEN = [(8, 8, 8, 8), (8, 4, -4, -8), (8, -8, -8, 8), (4, -8, 8, -4)]
_ODD = [(12, 10, 6, 3), (10, -3, -12, -6), (6, -12, 3, 10), (3, -6, 10, -12)]
_LEFT = np.stack([_EVEN, _ODD], axis=1).reshape(8, 4)
_BASIS = np.hstack([_LEFT, _LEFT[:, ::-1] * (-1) ** np.arange(8)[:, None]])
_BASIS = _BASIS / np.linalg.norm(_BASIS, axis=1, keepdims=True)
_QUADRANTS = [np.s_[top : top + 8, left : left + 8] for top, left in product((0, 8), repeat=2)]


def frame_of(luma):
    grey = np.full((luma.shape[0] // 2, luma.shape[1] // 2), 128, np.uint8)
    return Frame(np.clip(luma, 0, 255).astype(np.uint8), grey, grey)


def worker_for(source, **fields):
    return SearchThread(job=SearchJob(source=source.planes), at=new_cursor(), **fields)


def plain_estimate(error, step, weight):
    sizes = np.abs(_BASIS @ error @ _BASIS.T)
    first = np.sqrt(step**2 / 12 + weight * estimate.LEVEL_BITS)
    kept = np.minimum(sizes, first * (1 + estimate.LIMIT_GROWTH * np.add.outer(range(8), range(8))))
    return (kept**2).sum() + (sizes - kept).sum() * estimate.EXCESS_BITS * weight / step


@pytest.mark.parametrize(("step", "share"), list(product((10, 40, 224), (8, 4, 3))))
def test_estimates_follow_the_plain_formula(step, share):
    random, weight = np.random.default_rng(step), step**2 / 10
    cases = [128 + random.normal(0, spread, (4, 16, 16)) for spread in (6, 20, 200) for _ in range(5)]
    cases.append(np.array([255, 0, 0, 0])[:, None, None] * np.ones((16, 16)))
    cases.append(255 * (np.indices((4, 16, 16))[1:].sum(axis=0) + np.array([1, 0, 0, 0])[:, None, None] & 1))
    for case in cases:
        wanted, a, b, fixed = np.clip(case, 0, 255).astype(np.uint8)
        source = PaddedPicture.of(frame_of(wanted))
        worker = worker_for(source, step=step, rate_weight=weight)
        estimate.prepare_estimates(worker)
        mixed = (share * ((a.astype(int) + b + 1) >> 1) + (8 - share) * fixed.astype(int) + 4) >> 3
        plain = [plain_estimate((wanted - mixed)[part], step, weight) for part in _QUADRANTS]
        tile = worker.array("remainder_tile")
        estimate.subtract_hypothesis(worker, 0, True, 8 - share, fixed, fixed, 16)
        whole, tile[:] = estimate.estimate_whole(worker, tile, share, a, b, 16), 0
        parts = []
        for quadrant, start in enumerate((0, 8, 128, 136)):
            one, other, held = (block.ravel()[start:] for block in (a, b, fixed))
            estimate.subtract_hypothesis(worker, quadrant, False, 8 - share, held, held, 16)
            parts.append(estimate.estimate_quadrant(worker, tile[8 * quadrant :], share, one, other, 16))
        assert whole == pytest.approx(sum(parts))
        assert parts == pytest.approx(plain, rel=0.1)  # The kernel rounds each coefficient down to a quarter.


def test_luma_errors_by_quadrant():
    random = np.random.default_rng(0)
    for spreads in [*random.choice([1, 4, 300], (20, 4)), [0] * 4]:
        lumas = np.full((2, 16, 16), 128.0)
        for part, spread in zip(_QUADRANTS, spreads, strict=True):
            lumas[1][part] += random.normal(0, spread, (8, 8))
        source, target = (PaddedPicture.of(frame_of(luma)) for luma in lumas)
        worker = worker_for(source, rate_weight=50)
        worker.job.update(pictures=picture_table(target, []))
        measure_luma(worker)
        assert worker.luma_error == ((source.luma.astype(int) - target.luma) ** 2).sum()
        assert worker.large_quadrants == sum(1 << index for index, spread in enumerate(spreads) if spread > 1)


def test_the_coarse_search_is_exhaustive():
    random = np.random.default_rng(1)
    source, reference = (PaddedPicture.of(frame_of(random.integers(0, 256, (144, 176)))) for _ in range(2))
    worker = worker_for(source)
    SmallPictures(worker.job, 11, 9).prepare(source, reference, None)
    small = [worker.job.array(name) for name in ("small_source", "small_reference")]
    for picture, shrunk in zip((source, reference), small, strict=True):
        means = (picture.luma.reshape(36, 4, 44, 4).sum(axis=(1, 3)) + 8) >> 4
        assert (shrunk[BORDER : BORDER + 36, BORDER : BORDER + 44] == means).all()
    aim(worker.at, CodedFrame(11, 9).grid)
    seeds = np.zeros(4, np.int32)
    for x, y in ((0, 0), (5, 4), (10, 8)):
        worker.at.update(x=x, y=y)
        coarse_seeds(worker, 0, seeds)
        top, left = BORDER + 4 * y, BORDER + 4 * x
        windows = np.lib.stride_tricks.sliding_window_view(small[1], (4, 4))[top - 12 : top + 13, left - 16 : left + 16]
        sums = np.abs(windows - small[0][top : top + 4, left : left + 4]).sum(axis=(2, 3)).clip(max=2047)
        found = [sums[dy // 4 + 12, dx // 4 + 16] for dx, dy in seeds.view(np.int16).reshape(4, 2)]
        assert found == sums.reshape(25, 4, 8).min(axis=(0, 2)).tolist()


@pytest.mark.parametrize("effort", ["fast", "balanced", "best"])
def test_a_sudden_jump_is_followed(carphone_frames, effort):
    frames = [cropped(carphone_frames[0], left, top, 128, 112) for left, top in ((0, 26), (42, 0))]
    vectors = coded_frames(encoded(frames, scheme="single", effort=effort))[1].vectors(0)
    assert np.median(vectors[8:, :20], axis=(0, 1)).tolist() == [4 * 42, -4 * 26]


def test_blocks_that_last_get_finer_quantisers(carphone_frames):
    random, frames = np.random.default_rng(2), []
    for _ in range(13):
        luma = carphone_frames[0].y.astype(float)
        luma[:, 88:] += random.normal(0, 20, (144, 88))
        frames.append(frame_of(luma))
    anchor = coded_frames(encoded(frames, expect_loss=0))[4].macroblocks
    still, noisy = (part["qp"][part["cbp"] > 0].mean() for part in (anchor[:, :4], anchor[:, 7:]))
    assert still < noisy - 3


def test_more_effort_and_the_larger_transform_save_bits(carphone_frames):
    def curve(**coding):
        runs = [encoded(carphone_frames[:12], qp=qp, expect_loss=0, **coding) for qp in (28, 34)]
        return [(size(run), np.mean(list(map(psnr, (unit.recon for unit in run), carphone_frames)))) for run in runs]

    usual = curve()
    assert bd_rate(usual, curve(effort="best")) < 0 < bd_rate(usual, curve(profile="main"))
    assert bd_rate(usual, curve(effort="fast")) > 0.03


def test_the_benchmark_ranks_the_presets_of_x264(carphone_frames, tmp_path):
    table = standings(Footage("carphone", carphone_frames[:6]))
    assert table[ANCHOR][1:] == pytest.approx((1, 0))
    assert table["x264 ultrafast"].extra_bits > table["x264 veryfast"].extra_bits > table["twinref best"].extra_bits
    draw({"carphone": table}, tmp_path / "chart.png")
    assert (tmp_path / "chart.png").read_bytes().startswith(b"\x89PNG")
