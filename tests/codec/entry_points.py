"""Kernels around the inline helpers, so that tests can call them."""

from twinref.core.codec.jit.kernel import kernel
from twinref.core.codec.jit.layout import Ptr, i16, i32, u8
from twinref.core.codec.jit.ops import load, store
from twinref.core.codec.macroblock import Macroblock
from twinref.core.codec.pixels.intra_8x8 import edge_8x8, predict_8x8
from twinref.core.codec.pixels.strengths import edge_strengths
from twinref.core.codec.pixels.transform import forward_transform, hadamard, inverse_transform
from twinref.core.codec.search.distortion import block_satd


@kernel
def transforms(block: Ptr[i16], forward: Ptr[i16], inverse: Ptr[i16], sums: Ptr[i32]) -> int:
    values = load(block, 16)
    store(forward, forward_transform(values))
    store(inverse, inverse_transform(values))
    store(sums, hadamard(values))
    return block_satd(values)


@kernel
def byte_at(data: Ptr[u8], index: int) -> int:
    return data[index]


@kernel
def predict_quadrant(samples: Ptr[u8], stride: int, mode: int, around: int, out: Ptr[u8]) -> None:
    store(out, predict_8x8(edge_8x8(samples, stride, around), mode, around))


@kernel
def strengths_of(pair: Ptr[Macroblock], left_edges: int, out: Ptr[u8]) -> None:
    """Of the second macroblock, with the first as its neighbour."""
    store(out, edge_strengths(pair[1], pair[0], left_edges))
