import itertools
import threading

import pytest

from tests.running import eventually
from twinref.core.video.errors import InputError
from twinref.live.send.read_ahead import READ_AHEAD, Capture


def test_a_file_is_read_only_a_little_ahead():
    numbers = itertools.count()
    capture = Capture(numbers, self_paced=False)
    assert [capture.wait(30) and capture.take(index) for index in range(10)] == list(range(10))
    assert capture.close()
    assert next(numbers) <= 10 + READ_AHEAD


def test_a_source_that_stalled_catches_up_with_the_frame_numbers():
    resume, drained = threading.Event(), threading.Event()

    def stalling():
        resume.wait()
        yield from range(3)
        drained.set()

    capture = Capture(stalling(), self_paced=False)
    assert capture.take(0) is None
    resume.set()
    assert drained.wait(30)
    assert [capture.take(1), capture.take(2)] == [1, 2]


def test_a_camera_that_runs_ahead_loses_its_oldest_frames():
    drained = threading.Event()
    capture = Capture(itertools.chain(range(50), iter(drained.set, None)), self_paced=True)
    assert drained.wait(30)
    assert [capture.take(0), capture.take(1)] == [48, 49]


def test_an_error_comes_after_the_frames_before_it():
    def failing():
        yield 1
        raise InputError("the camera is gone")

    capture = Capture(failing(), self_paced=False)
    assert capture.wait(30)
    assert capture.take(0) == 1
    eventually(lambda: capture.exhausted, "the source to end")
    with pytest.raises(InputError, match="camera is gone"):
        capture.raise_error()
