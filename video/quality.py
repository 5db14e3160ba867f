"""Quality measures. Those of pictures look at luma alone."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, Plane

PEAK = 255
LEAST_MSE = 1e-3  # keeps the PSNR of identical pictures finite, at 78.13 dB

_BLOCK = 4
_WINDOW_AREA = (2 * _BLOCK) ** 2
_SSIM_C1 = (0.01 * PEAK) ** 2 * _WINDOW_AREA
_SSIM_C2 = (0.03 * PEAK) ** 2 * _WINDOW_AREA * (_WINDOW_AREA - 1)


def mse(a: Frame, b: Frame) -> float:
    _check_sizes(a, b)
    error = np.subtract(a.y, b.y, dtype=np.int16).view(np.uint16)
    error *= error  # A square is below 2**16, so it comes out right modulo 2**16 whatever the sign.
    return int(error.sum(axis=0, dtype=np.uint32).sum(dtype=np.uint64)) / error.size


def psnr_of_mse(mse: float) -> float:
    return 10 * math.log10(PEAK**2 / max(mse, LEAST_MSE))


def psnr(a: Frame, b: Frame) -> float:
    return psnr_of_mse(mse(a, b))


def ssim(a: Frame, b: Frame) -> float:
    """The mean over 8×8 windows placed every four pixels, as x264 and FFmpeg measure it."""
    _check_sizes(a, b)
    x, y = _whole_blocks(a.y), _whole_blocks(b.y)
    sum_x, sum_y = _window_sums(x), _window_sums(y)
    squares, products = _window_sums(x * x) + _window_sums(y * y), _window_sums(x * y)
    mean_squares, mean_products = sum_x**2 + sum_y**2, sum_x * sum_y
    variances = squares * _WINDOW_AREA - mean_squares
    covariance = products * _WINDOW_AREA - mean_products
    luminance = (2 * mean_products + _SSIM_C1) / (mean_squares + _SSIM_C1)
    return float(np.mean(luminance * (2 * covariance + _SSIM_C2) / (variances + _SSIM_C2)))


def worst_mean(values: Sequence[float] | NDArray[np.floating], share: float = 0.05) -> float:
    """The mean of the lowest `share` of the values, or of the one lowest."""
    return float(np.sort(values)[: max(1, int(len(values) * share))].mean())


def bd_rate(anchor: Sequence[tuple[float, float]], test: Sequence[tuple[float, float]]) -> float:
    """Bjøntegaard's mean rate difference between two curves of (rate, PSNR): 0.1 is 10% more bits than the anchor."""
    if min(len(anchor), len(test)) < 2:
        raise InputError("a BD-rate needs at least two points on each curve")
    low = max(min(quality for _, quality in curve) for curve in (anchor, test))
    high = min(max(quality for _, quality in curve) for curve in (anchor, test))
    if low >= high:
        raise InputError("the two curves have no range of PSNR in common")

    def mean_log_rate(curve: Sequence[tuple[float, float]]) -> float:
        rates, qualities = zip(*curve, strict=True)
        area = np.polynomial.Polynomial.fit(qualities, np.log(rates), min(3, len(curve) - 1)).integ()
        return float(area(high) - area(low)) / (high - low)

    return math.exp(mean_log_rate(test) - mean_log_rate(anchor)) - 1


def _check_sizes(a: Frame, b: Frame) -> None:
    if a.y.shape != b.y.shape:
        raise InputError(f"cannot compare a {a.width}x{a.height} picture with a {b.width}x{b.height} one")


def _whole_blocks(plane: Plane) -> NDArray[np.uint16]:
    if min(plane.shape) < 2 * _BLOCK:
        plane = np.pad(plane, [(0, max(0, 2 * _BLOCK - side)) for side in plane.shape], mode="edge")
    rows, columns = (side - side % _BLOCK for side in plane.shape)
    return plane[:rows, :columns].astype(np.uint16)


def _window_sums(values: NDArray[np.unsignedinteger]) -> NDArray[np.float64]:
    bands = values.reshape(-1, _BLOCK, values.shape[1]).sum(axis=1, dtype=np.uint32)
    blocks = bands[:, 0::4] + bands[:, 1::4] + bands[:, 2::4] + bands[:, 3::4]
    pairs = blocks[:-1] + blocks[1:]
    return (pairs[:, :-1] + pairs[:, 1:]).astype(np.float64)
