"""Each vector kernel against its plain version, on random and on extreme samples."""

from itertools import product

import numpy as np
import pytest

from tests.codec import plain
from tests.codec.entry_points import byte_at, predict_quadrant, strengths_of, transforms
from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.cursor import HAS_TOP_LEFT, HAS_TOP_RIGHT
from twinref.core.codec.decoder import reconstruct
from twinref.core.codec.fec.galois import combinations, solve
from twinref.core.codec.macroblock import INTER, INTRA_4X4, Macroblock
from twinref.core.codec.pixels import edge_filters
from twinref.core.codec.pixels.interpolate import (
    MARGIN,
    attach_half_planes,
    fill_half_planes,
    half_plane_buffer,
    interpolate_chroma,
    interpolate_luma,
)
from twinref.core.codec.pixels.intra import NEEDS_4X4
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.pixels.transform import ZIGZAG
from twinref.core.codec.pixels.transform_8x8 import SCAN_8X8, STEP_8X8, add_inverse_8x8, forward_transform_8x8
from twinref.core.codec.search.distortion import sad, ssd
from twinref.core.codec.search.quantise import PER_STEP, WORTH_A_LOOK, blocks_worth_quantising
from twinref.core.video.frame import Frame


@pytest.fixture(params=["random", "extreme"])
def samples(request):
    random = np.random.default_rng(1)
    if request.param == "random":
        return lambda *shape: random.integers(0, 256, shape, np.uint8)
    return lambda *shape: random.integers(0, 2, shape, np.uint8) * np.uint8(255)


def frame_of(samples, width=48, height=32):
    return Frame(samples(height, width), samples(height // 2, width // 2), samples(height // 2, width // 2))


@pytest.mark.parametrize(("width", "height"), list(product((8, 16), repeat=2)))
def test_distortions(samples, width, height):
    cases = [(samples(16, 16), samples(16, 40), samples(16, 40)) for _ in range(30)]
    cases.append((np.full((16, 16), 255, np.uint8), np.zeros((16, 40), np.uint8), np.zeros((16, 40), np.uint8)))
    for source, first, second in cases:
        wanted, a = (plane[:height, :width].astype(int) for plane in (source, first))
        assert sad(source, 16, first, 40, width, height) == np.abs(wanted - a).sum()
        assert ssd(first, second, 40, height) == ((first.astype(int) - second)[:height, :16] ** 2).sum()


def test_transforms(samples):
    forward, inverse, sums = np.empty((4, 4), np.int16), np.empty((4, 4), np.int16), np.empty((4, 4), np.int32)
    for _ in range(200):
        block = samples(4, 4).astype(np.int16) - samples(4, 4)
        assert transforms(block, forward, inverse, sums) == plain.satd(block)
        assert (forward == plain.CORE @ block @ plain.CORE.T).all()
        assert (sums == plain.HADAMARD @ block @ plain.HADAMARD).all()
        transforms(8 * block, forward, inverse, sums)
        assert (inverse == plain.inverse_transform(8 * block.astype(int))).all()


def test_8x8_transforms(samples):
    random, coefficients = np.random.default_rng(3), np.empty(64, np.int16)
    assert SCAN_8X8[:6].tolist() == [0, 8, 1, 2, 9, 16]
    for qp in range(52):
        source, prediction = samples(8, 8), samples(8, 8)
        forward_transform_8x8(source, prediction, 8, coefficients)
        exact = plain.CORE_8X8 @ (source.astype(int) - prediction) @ plain.CORE_8X8.T
        assert np.abs(coefficients.reshape(8, 8).T - exact).max() < 12  # Its shifts round down.
        scaling = random.integers(8, 17, 64, np.uint8) if qp & 1 else np.full(64, 16, np.uint8)
        levels = np.rint(coefficients / STEP_8X8[qp])[SCAN_8X8].astype(np.int16)
        wanted = np.clip(prediction + plain.residual_8x8(levels, qp, scaling, SCAN_8X8), 0, 255)
        add_inverse_8x8(levels, qp, scaling, prediction, 8)
        assert (prediction == wanted).all()
        if qp == 0:
            assert np.abs(wanted - source).max() <= 1


def test_intra_8x8(samples):
    out = np.empty((8, 8), np.uint8)
    for around, mode in product(range(16), range(9)):
        if NEEDS_4X4[mode] & ~around == 0:
            near = samples(9, 32)
            predict_quadrant(near.reshape(-1)[33:], 32, mode, around, out)
            top = near[0, 1:17] if around & HAS_TOP_RIGHT else np.pad(near[0, 1:9], (0, 8), "edge")
            corner = int(near[0, 0]) if around & HAS_TOP_LEFT else None
            assert (out == plain.intra_8x8(near[1:, 0], corner, top, mode, around)).all(), (around, mode)


@pytest.mark.parametrize("lists", [1, 2])
def test_boundary_strengths(lists):
    random, out, seen = np.random.default_rng(4), np.empty((4, 4), np.uint8), set()
    for _ in range(150):
        pair = np.zeros(2, Macroblock.dtype)
        pair["kind"], pair["transform_8x8"] = random.choice([INTER] * 5 + [INTRA_4X4], 2), random.integers(0, 2, 2)
        pair["counts"] = random.random((2, 28)) < 0.08
        pair["distance"][:, :lists] = random.choice([1, 1, 1, 2], (2, lists, 4))
        vectors = random.choice([-2, 0, 0, 1, 2], (2, lists, 16, 2)).astype(np.int16)
        pair["mv"][:, :lists] = vectors.view(np.int32)[..., 0]
        for left_edges in (0, 1):
            strengths_of(pair, left_edges, out)
            assert out.tolist() == plain.strengths(pair[1], pair[0], left_edges)
            seen |= set(out.ravel())
    assert seen == set(range(5))


def test_finding_the_blocks_to_quantise(samples):
    found = set()
    for qp in range(52):
        source, target = samples(16, 16) // 8, samples(16, 16) // 8
        coefficients = (plain.CORE @ plain.blocks(source.astype(int) - target) @ plain.CORE.T).reshape(16, 16)
        large = (np.abs(coefficients[:, ZIGZAG]) * PER_STEP.values[qp].astype(float) > WORTH_A_LOOK + 1e-6).any(axis=1)
        assert blocks_worth_quantising(source, target, 16, qp) == large @ (1 << np.arange(16))
        found.add(large.sum())
    assert len(found) > 4


@pytest.mark.parametrize("stored", [False, True])
def test_interpolation_at_every_fraction_and_far_outside(samples, stored):
    frame, out = frame_of(samples), np.empty((16, 16), np.uint8)
    picture = PaddedPicture.of(frame)
    if stored:
        attach_half_planes(picture, half_plane_buffer(picture))
        fill_half_planes(picture.planes, -MARGIN, 32 + MARGIN)
    wholes = [(0, 0), (-120, -100), (-150, 40), (72, 64), (112, -136), (8000, -2000), (-8000, 2000)]
    for (whole_x, whole_y), part_x, part_y in product(wholes, range(8), range(8)):
        dx, dy = whole_x + part_x, whole_y + part_y
        interpolate_luma(picture.planes, 16, 8, (dy << 16) | (dx & 0xFFFF), 16, out, 16)
        assert (out == plain.luma(frame.y, 16, 8, dx, dy)).all()
        interpolate_chroma(picture.planes, 16, 8, (dy << 16) | (dx & 0xFFFF), 8, out, 16)
        assert (out[:8, 0::2] == plain.chroma(frame.u, 16, 8, dx, dy)).all()
        assert (out[:8, 1::2] == plain.chroma(frame.v, 16, 8, dx, dy)).all()


@pytest.mark.parametrize("weight", range(1, 8))
def test_weighted_mean(samples, weight):
    first, second, frame = frame_of(samples), frame_of(samples), CodedFrame(3, 2)
    frame.invent(frame.missing, ((0, 0), 1), ((0, 0), 2))
    if weight != 4:
        frame.macroblocks["ref"], frame.slices["weighted"], frame.slices["weight_shift"] = 0, 1, 2
        frame.slices["weights"][0, 0], frame.slices["weights"][0, 1] = weight, 8 - weight
    mixed = reconstruct(frame, [PaddedPicture.of(first), PaddedPicture.of(second)]).frame()
    for result, a, b in zip(mixed.planes, first.planes, second.planes, strict=True):
        assert (result == (weight * a.astype(int) + (8 - weight) * b.astype(int) + 4) >> 3).all()


@pytest.mark.parametrize(("plane", "edge"), list(product(("luma", "chroma"), ("top", "left"))))
def test_deblocking(plane, edge):
    random, changed = np.random.default_rng(2), 0
    for _ in range(150):
        index_a, index_b = random.integers(16, 52, 2).tolist()
        strengths = [4] * 4 if random.random() < 0.3 else random.integers(0, 4, 4).tolist()
        lines = np.clip(random.choice([0, 128, 255]) + random.normal(0, random.choice([2, 9]), (16, 8)), 0, 255)
        lines = lines.astype(np.uint8)
        alpha, beta, limits = edge_filters.ALPHA[index_a], edge_filters.BETA[index_b], edge_filters.LIMIT[index_a]
        wanted = [
            plain.filtered_line(line, strength, alpha, beta, limits[strength & 3], plane == "chroma")
            for line, strength in zip(lines, np.repeat(strengths, 4), strict=True)
        ]
        memory = np.zeros((16, 16), np.uint8)
        if edge == "top":
            start, laid_out = 64, memory[:8].T
        elif plane == "luma":
            start, laid_out = 4, memory[:, :8]
        else:
            start, laid_out = 8, memory[:8].reshape(8, 8, 2).swapaxes(1, 2)
        laid_out[:] = lines.reshape(laid_out.shape)
        lanes = [edge_filters.CB_LANES | edge_filters.CR_LANES] * (plane == "chroma")
        packed = int.from_bytes(bytes(strengths), "little")
        getattr(edge_filters, f"filter_{plane}_{edge}")(
            memory.reshape(-1)[start:], 16, packed, index_a, index_b, *lanes
        )
        assert laid_out.reshape(16, 8).tolist() == wanted
        changed += lines.tolist() != wanted
    assert changed > 75


def test_galois_sums_and_their_solution(samples):
    rows = samples(40, 64)
    factors, sums = combinations(7, 4090, rows, 42)
    assert factors.all()
    assert (sums == np.bitwise_xor.reduce(plain.galois_product(factors[..., None], rows), axis=1)).all()
    solved = solve(factors, sums)
    assert (np.array([solved[row] for row in range(40)]) == rows).all()
    assert not solve(factors[:39], sums[:39])


@pytest.mark.parametrize("wrong", [np.zeros(8, np.int16), np.zeros(16, np.uint8)[::2]])
def test_a_kernel_refuses_the_wrong_array(wrong):
    with pytest.raises(TypeError, match="contiguous array of uint8"):
        byte_at(wrong, 0)
