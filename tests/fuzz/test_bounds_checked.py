import os
import subprocess
import sys

import pytest

from tests.support import ROOT


def test_the_parsers_survive_with_bounds_checking_on():
    command = [sys.executable, "-m", "tests.fuzz.run", "--inputs", "15000"]
    assert subprocess.check_output(command, cwd=ROOT, text=True).count("no failure") == 3


@pytest.mark.parametrize(("index", "survives"), [(7, True), (8, False), (-1, False)])
def test_bounds_checking_catches_a_stray_access(index, survives):
    program = f"import numpy; from tests.codec.entry_points import byte_at; byte_at(numpy.zeros(8, 'u1'), {index})"
    status = subprocess.call([sys.executable, "-c", program], cwd=ROOT, env=os.environ | {"NUMBA_BOUNDSCHECK": "1"})
    assert (status == 0) if survives else (status < 0)
