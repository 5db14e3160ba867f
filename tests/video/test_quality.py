import numpy as np
import pytest

from tests.support import write_clip
from tests.video.clips import ffmpeg, noise
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame
from twinref.core.video.quality import bd_rate, mse, psnr, ssim, worst_mean


@pytest.mark.parametrize(("name", "measure", "key"), [("psnr", psnr, "psnr_y"), ("ssim", ssim, "Y")])
def test_measures_agree_with_ffmpeg(tmp_path, carphone_frames, name, measure, key):
    pairs = [(carphone_frames[0], carphone_frames[later]) for later in (1, 9, 90)]
    a, b = (write_clip(tmp_path / f"{side}.y4m", [pair[side] for pair in pairs]) for side in (0, 1))
    log = ffmpeg("-cpuflags", "0", "-i", a, "-i", b, "-lavfi", f"{name}=stats_file=-", "-f", "null", "-").decode()
    expected = [float(line.split(f"{key}:")[1].split()[0]) for line in log.splitlines()]
    assert [measure(*pair) for pair in pairs] == pytest.approx(expected, abs=0.006 if name == "psnr" else 1e-5)


def test_the_largest_error_does_not_overflow():
    black, white = (Frame(*[np.full((8192, 64), value, np.uint8)] * 3) for value in (0, 255))
    assert mse(black, white) == mse(white, black) == 255**2


@pytest.mark.parametrize("size", [(2, 2), (18, 14), (64, 64)])
def test_identical_pictures_score_the_ceiling(size):
    (frame,) = noise(1, *size)
    assert (round(psnr(frame, frame), 2), ssim(frame, frame)) == (78.13, 1)


def test_pictures_of_different_sizes_are_not_scored():
    with pytest.raises(InputError, match="32x16 picture with a 16x16"):
        psnr(noise(1)[0], noise(1, 16, 16)[0])


def test_the_worst_share():
    assert (worst_mean(range(100, 0, -1)), worst_mean([7, 3])) == (3, 3)


def test_bd_rate_is_the_rate_ratio_at_equal_quality():
    def curve(rates, cost):
        return [(cost * rate, 5 * np.log(rate)) for rate in rates]

    assert bd_rate(curve([64, 128, 256, 512], 1), curve([100, 200, 400, 800], 1.1)) == pytest.approx(0.1)
    with pytest.raises(InputError, match="in common"):
        bd_rate(curve([1, 2], 1), curve([3, 4], 1))
