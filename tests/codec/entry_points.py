"""Kernels around the inline helpers, so that tests can call them."""

from twinref.core.codec.jit.kernel import kernel
from twinref.core.codec.jit.layout import Ptr, i16, i32, u8
from twinref.core.codec.jit.ops import load, store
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
