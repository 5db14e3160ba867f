from itertools import islice

import numpy as np
import pytest

from twinref.core.video.source import open_source
from twinref.live.outlets.output import Output


@pytest.fixture(scope="session")
def outputs():
    """What a receiver would report of 40 QCIF frames without loss or coding error."""
    source = open_source("scene:qcif")
    blocks = np.arange(99, dtype=np.uint8).reshape(9, 11) % 3
    return [
        Output(index, source.format, frame, blocks, "decoded", None, frame, 40.0, (False,))
        for index, frame in enumerate(islice(source, 40))
    ]
