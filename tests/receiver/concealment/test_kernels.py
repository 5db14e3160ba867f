"""Each kernel against a plain version."""

import numpy as np
import pytest

from tests.transmit import cropped
from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.decoder import reconstruct
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.receiver.concealment.blur import blur
from twinref.core.receiver.concealment.boundary import strip_error
from twinref.core.receiver.concealment.cells import FARTHER, NEARER, hypothesis, local_mean, texture
from twinref.core.receiver.concealment.fields import packed, unpacked
from twinref.core.receiver.concealment.overlap import mean_picture, move_smoothly
from twinref.core.receiver.concealment.phase_correlation import strongest_motions
from twinref.core.receiver.concealment.refine import refine_motion
from twinref.core.video.frame import Frame

COLUMNS, ROWS = 3, 2


def noise(seed):
    random = np.random.default_rng(seed)
    return PaddedPicture.of(Frame(*(random.integers(0, 256, (ROWS * n, COLUMNS * n), np.uint8) for n in (16, 8, 8))))


def moved(picture, vector):
    frame = CodedFrame(COLUMNS, ROWS)
    frame.invent(frame.missing, (vector, 1))
    return reconstruct(frame, [picture]).frame()


def tent(blocks, side, block):
    """Each sample's weight on one block's vector: 1 at its centre, and 0 at its neighbours'."""
    places = np.clip((np.arange(blocks * side) + 0.5) / side - 0.5, 0, blocks - 1)
    return np.maximum(1 - abs(places - block), 0)


@pytest.mark.parametrize("reach", [1, 40, 8000])
def test_a_field_of_macroblocks_is_blended_likewise(reach):
    """Its weights are rounded to sixteenths."""
    picture = noise(reach)
    field = np.random.default_rng(reach).integers(-reach, reach + 1, (ROWS, COLUMNS, 2)).astype(np.float32)
    for plane, (got, side) in enumerate(zip(move_smoothly(picture, field).frame().planes, (16, 8, 8), strict=True)):
        down, across = ([tent(count, side, place) for place in range(count)] for count in (ROWS, COLUMNS))
        down, across = (
            [np.where(one > 0.5, np.ceil(16 * one), np.floor(16 * one)) / 16 for one in way] for way in (down, across)
        )
        wanted = sum(
            np.outer(down[row], across[column]) * moved(picture, field[row, column]).planes[plane]
            for row, column in np.ndindex(field.shape[:2])
        )
        assert np.array_equal(got, np.floor(wanted + 0.5))


def filtered(plane, poles):
    """Along the first axis, there and back."""
    out = plane.astype(float)
    for order in (range(len(out)), reversed(range(len(out)))):
        state = None
        for place in order:
            state = out[place] = out[place] if state is None else out[place] + (state - out[place]) * poles[place]
    return out


@pytest.mark.parametrize("most", [0.5, 30, 3000])
def test_blur_is_a_recursive_filter_with_each_macroblocks_variance(most):
    picture = noise(3)
    variance = np.random.default_rng(0).uniform(0.1, most, (1, COLUMNS, 2)).astype(np.float32).repeat(ROWS, axis=0)
    originals = [plane.copy() for plane in picture.frame().planes]
    blur(picture, variance)
    for got, plane, scale in zip(picture.frame().planes, originals, (1, 2, 2), strict=True):
        own = (variance / scale**2).repeat(16 // scale, axis=0).repeat(16 // scale, axis=1)
        poles = 1 + (1 - np.sqrt(1 + 2 * own)) / own
        assert abs(got - filtered(filtered(plane.T, poles[..., 0].T).T, poles[..., 1])).max() < 2


def test_blur_leaves_a_sure_macroblock_as_it_is():
    picture, variance = noise(4), np.full((ROWS, COLUMNS, 2), 9, np.float32)
    variance[1, 1], before = 0, picture.luma.copy()
    blur(picture, variance)
    assert np.array_equal(picture.luma[16:, 16:32], before[16:, 16:32])
    assert picture.luma[:16].std() < before.std() / 2


def test_local_mean_weighs_by_distance():
    values, weights = np.random.default_rng(0).random((2, 5, 7, 2), np.float32)
    down, across = (np.exp(-abs(np.arange(count) - np.arange(count)[:, None]) / 1.5) for count in (5, 7))
    sums, totals = (np.einsum("ar,bc,rcx->abx", down, across, one) for one in (values * weights, weights))
    assert np.allclose(local_mean(values, weights, 1.5)[0], sums / totals, atol=0.05)


@pytest.mark.parametrize("columns", [3, 900])
def test_cells_have_the_nearer_or_farther_vector_and_the_texture(columns):
    frame = CodedFrame(columns, 2)
    frame.invent(np.arange(2 * columns).reshape(2, columns) > 0, ((12, -6), 3), ((4, -2), 1))
    for which, wanted, span in ((NEARER, [4, -2], 1), (FARTHER, [12, -6], 3)):
        vectors, spans = hypothesis(frame.macroblocks, which)
        assert len(vectors) == (4 if columns == 3 else 2)
        assert (vectors[-1, -1].tolist(), spans[-1, -1, 0], spans[0, 0, 0]) == (wanted, span, 0)
    stripes = np.tile(np.uint8([0, 0, 10, 10]), (32, 4 * columns))
    picture = PaddedPicture.of(Frame(stripes, stripes[::2, ::2], stripes[::2, ::2]))
    assert texture(picture)[1, 1].tolist() == [10, 0]


@pytest.mark.parametrize("reach", [1, 40, 8000])
def test_smooth_motion_is_a_bilinear_blend_of_whole_predictions(reach):
    picture = noise(reach)
    field = np.random.default_rng(reach).integers(-reach, reach + 1, (2 * ROWS, 2 * COLUMNS, 2)).astype(np.float32)
    for plane, (got, side) in enumerate(zip(move_smoothly(picture, field).frame().planes, (8, 4, 4), strict=True)):
        wanted = sum(
            np.outer(tent(2 * ROWS, side, row), tent(2 * COLUMNS, side, column))
            * moved(picture, field[row, column]).planes[plane]
            for row, column in np.ndindex(field.shape[:2])
        )
        assert np.array_equal(got, np.floor(wanted + 0.5))


def test_a_field_of_another_size_is_refused():
    with pytest.raises(ValueError, match="8x8"):
        move_smoothly(noise(0), np.ones((ROWS, 2 * COLUMNS, 2), np.float32))


@pytest.mark.parametrize("is_level", [0, 1])
@pytest.mark.parametrize("vector", [(0, 0), (5, -3), (-8000, 8000)])
def test_strip_error(is_level, vector):
    current, source = noise(1), noise(2)
    strip = np.s_[8 : 12 if is_level else 16, 20 : 28 if is_level else 24]
    wanted = ((current.luma[strip].astype(int) - moved(source, vector).planes[0][strip]) ** 2).sum()
    assert strip_error(current.planes, source.planes, 20, 8, is_level, packed(np.array([vector])).item()) == wanted


def test_refinement_finds_the_true_vector_from_a_near_one(carphone_frames):
    before = PaddedPicture.of(cropped(carphone_frames[0], 64, 48, 16 * COLUMNS, 16 * ROWS))
    after, field = PaddedPicture.of(moved(before, (5, -3))), packed(np.full((2 * ROWS, 2 * COLUMNS, 2), (3, -1)))
    refine_motion(after.planes, before.planes, field)
    assert np.median(unpacked(field), axis=(0, 1)).tolist() == [5, -3]


def test_the_mean_of_two_pictures_rounds_up():
    first, second = noise(1), noise(2)
    assert np.array_equal(mean_picture(first, second).samples, (first.samples.astype(int) + second.samples + 1) // 2)


def test_phase_correlation_finds_both_of_two_motions():
    near, far = np.random.default_rng(0).integers(0, 128, (2, 96, 96), np.uint8)
    later = np.roll(near, (2, -5), axis=(0, 1)) + np.roll(far, (-7, 3), axis=(0, 1))
    found = strongest_motions(near + far, later, 2)[:, 1, 1]
    assert sorted(np.rint(found).tolist()) == [[-5, 2], [3, -7]]
