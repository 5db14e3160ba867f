import statistics

import pytest

from twinref.lab.confidence import estimate, paired


@pytest.mark.parametrize(("count", "student"), [(2, 12.706), (3, 4.303), (10, 2.262), (31, 2.042), (1001, 1.962)])
def test_margins_agree_with_the_table_of_students_t(count, student):
    values = [float(index % 7) for index in range(count)]
    assert estimate(values).margin == pytest.approx(student * statistics.stdev(values) / count**0.5, rel=5e-4)


def test_text():
    assert (str(estimate([30.0])), str(estimate([30.0, 31.0, 32.0]))) == ("30.00", "31.00 ± 2.48")


def test_pairing_removes_what_the_runs_share():
    assert f"{paired([21.0, 31.5, 42.0], [20.0, 30.0, 40.0]):+.2f}" == "+1.50 ± 1.24"
