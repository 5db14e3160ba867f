"""The few strongest motions in each tile of a picture, from the phase of its Fourier transform."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from twinref.core.video.frame import Plane

TILE = 32


def _spectra(plane: Plane, tile: int) -> NDArray[np.complexfloating]:
    window = 2 * tile
    taper = np.outer(*[np.hanning(window + 2)[1:-1]] * 2).astype(np.float32)
    margins = [(tile // 2, tile // 2 + -length % tile) for length in plane.shape]
    windows = sliding_window_view(np.pad(plane, margins, "edge"), (window, window))[::tile, ::tile]
    return np.fft.rfft2((windows - windows.mean(axis=(2, 3), keepdims=True, dtype=np.float32)) * taper)


def _vertex(before: NDArray[np.float32], peak: NDArray[np.float32], after: NDArray[np.float32]) -> NDArray[np.float32]:
    """Where the parabola through three equally spaced values is highest."""
    return np.clip((after - before) / np.maximum(2 * (2 * peak - before - after), 1e-9), -0.5, 0.5)


def strongest_motions(first: Plane, second: Plane, count: int, tile: int = TILE) -> NDArray[np.float32]:
    """How far things moved from one plane to the other, in samples: shape (count, tile rows, tile columns, x and y)."""
    cross = _spectra(second, tile) * _spectra(first, tile).conj()
    window = 2 * tile
    surfaces = np.fft.irfft2(cross / np.maximum(abs(cross), 1e-3)).reshape(-1, window, window)
    unclaimed, tiles = surfaces.copy(), np.arange(len(surfaces))
    motions = np.empty((count, len(tiles), 2), np.float32)
    for motion in motions:
        y, x = np.divmod(unclaimed.reshape(len(tiles), -1).argmax(axis=1), window)
        ys, xs = ((centre + np.arange(-1, 2)[:, None]) % window for centre in (y, x))
        motion[:, 0] = (x + tile) % window - tile + _vertex(*surfaces[tiles, y, xs])
        motion[:, 1] = (y + tile) % window - tile + _vertex(*surfaces[tiles, ys, x])
        unclaimed[tiles, ys[:, None], xs[None]] = -1
    return motions.reshape(count, *cross.shape[:2], 2)
