import tracemalloc
from itertools import islice

import numpy as np
import pytest

from tests.support import write_clip
from tests.video.clips import contents
from twinref.core.video.quality import psnr
from twinref.core.video.reference import Reference
from twinref.core.video.source import open_source


@pytest.fixture(params=["uncompressed", "compressed", "of unknown length"])
def source(request, carphone):
    source = open_source(carphone if request.param == "uncompressed" else "sample:carphone")
    if request.param == "of unknown length":
        source.frame_count = None
    return source


def test_frames_come_by_number_in_any_order_and_loop(source, carphone_frames):
    reference = Reference(source)
    for index in (1_000_003, 0, 1, 1, 50, 48, 7, 119, 120, 121):
        assert reference.frame(index).tobytes() == carphone_frames[index % 120].tobytes()


def test_a_reference_that_does_not_loop_ends(source):
    reference = Reference(source, loop=False)
    assert [reference.frame(index) is None for index in (120, 119, 500, -1, 0)] == [True, False, True, True, False]


def test_looping_starts_anywhere(source, carphone_frames):
    assert contents(islice(source.frames(238, loop=True), 4)) == contents(carphone_frames[-2:] + carphone_frames[:2])


def test_a_single_frame_loops(tmp_path, carphone_frames):
    source = open_source(write_clip(tmp_path / "one.y4m", carphone_frames[:1]))
    assert contents(islice(source.frames(loop=True), 3)) == contents(carphone_frames[:1] * 3)


def test_memory_does_not_grow_with_the_frames_read(carphone):
    reference = Reference(open_source(carphone))
    tracemalloc.start()
    size = max(len(reference.frame(index).tobytes()) for index in range(600))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 12 * size


def test_the_scene_depends_only_on_the_frame_number():
    in_order = list(islice(open_source("scene:qcif"), 20))
    assert Reference(open_source("scene", size="176x144")).frame(319).tobytes() == in_order[19].tobytes()


def test_the_scene_always_moves_and_loops_without_a_seam():
    frames = list(open_source("scene:qcif"))
    steps = np.array([psnr(frames[index - 1], frames[index]) for index in range(len(frames))])
    assert steps.max() < 45
    assert abs(steps[0] - steps[1]) < 1


@pytest.mark.parametrize("size", ["2x2", "17x15", "64x400", "900x32"])
def test_the_scene_fills_any_shape(size):
    for frame in islice(open_source(f"scene:{size}"), 0, None, 75):
        assert frame.y.min() >= 16
        assert frame.u.shape == (frame.height // 2, frame.width // 2)
