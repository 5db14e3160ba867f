"""A few source pixels that travel with the stream, so that a receiver can estimate PSNR without the source."""

import math
from uuid import UUID

import numpy as np

from twinref.core.codec.nal import is_slice
from twinref.core.video.frame import Frame
from twinref.core.video.quality import psnr_of_mse

COLUMNS, ROWS = 16, 12
SAMPLE_INTERVAL = 3  # frames for each one that is sampled
# Samples ride in a later frame. In their own they would be lost with just the frames that look worst.
SAMPLE_LAG = 8

_COUNT = COLUMNS * ROWS
_UUID = UUID("7d1f5c2e-93a4-4b6d-8e57-c1a9f0365b01").bytes
_SEI, _USER_DATA, _STOP_BIT = 6, 5, b"\x80"
_HEADER = bytes([_SEI, _USER_DATA, len(_UUID) + _COUNT]) + _UUID


def is_sampled(index: int) -> bool:
    """One frame of each interval, at a place that moves on: a fixed one would meet only a scheme's finest frames."""
    interval, place = divmod(index, SAMPLE_INTERVAL)
    return place == interval % SAMPLE_INTERVAL


def take_samples(frame: Frame, index: int) -> bytes:
    """One luma pixel from each cell of a grid, at a place that a hash of the frame number picks."""
    cells = np.arange(_COUNT, dtype=np.int64)
    mixed = (index * _COUNT + cells).astype(np.uint32)
    for _ in range(2):
        mixed = (mixed ^ mixed >> 16) * np.uint32(0x9E3779B1)
    rows = ((cells // COLUMNS << 16) + (mixed >> 16)) * frame.height // (ROWS << 16)
    columns = ((cells % COLUMNS << 16) + (mixed & 0xFFFF)) * frame.width // (COLUMNS << 16)
    return np.maximum(frame.y[rows, columns], 1).tobytes()  # without zeros, the NAL unit needs no escaping


def with_samples(nals: list[bytes], samples: bytes) -> list[bytes]:
    """The access unit with an SEI message of the samples before its first slice."""
    position = next((i for i, nal in enumerate(nals) if is_slice(nal)), len(nals))
    return [*nals[:position], _HEADER + samples + _STOP_BIT, *nals[position:]]


def samples_in(nal: bytes) -> bytes | None:
    is_ours = nal.startswith(_HEADER) and len(nal) == len(_HEADER) + _COUNT + len(_STOP_BIT)
    return nal[len(_HEADER) : -len(_STOP_BIT)] if is_ours else None


def estimate_psnr(sent: bytes, shown: bytes) -> float:
    errors = np.square(np.frombuffer(sent, np.uint8).astype(np.float64) - np.frombuffer(shown, np.uint8))
    mean = float(errors.mean())
    # The logarithm of a sample mean is biased low by half the mean's relative variance.
    bias = float(errors.var(ddof=1)) / (2 * _COUNT * mean**2) if mean else 0.0
    return psnr_of_mse(mean * math.exp(bias))
