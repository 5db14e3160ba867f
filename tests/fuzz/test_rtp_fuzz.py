import pytest

from tests.fuzz import rtp


@pytest.mark.parametrize("seed", range(2))
def test_damaged_packets_never_crash_or_flood_either_end(kernels, seed):
    rtp.run(seed, inputs=3000)
