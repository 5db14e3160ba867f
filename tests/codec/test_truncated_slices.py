"""A slice whose end was lost gives exactly the macroblocks before the cut."""

import pytest

from tests.oracle import x264_units
from twinref.core.codec.decoder import parse_frame, reconstruct
from twinref.core.codec.nal import PPS, SPS, Truncated, nal_type
from twinref.core.codec.syntax.parameter_sets import ParameterSets


@pytest.mark.parametrize("cabac", [0, 1])
@pytest.mark.parametrize("index", [0, 1])
def test_a_slice_cut_at_any_length_keeps_a_true_start(carphone_frames, cabac, index):
    units, sets = x264_units(carphone_frames[:8:4], f"cabac={cabac}:qp=36:no-deblock=1", "high"), ParameterSets()
    for nal in units[0]:
        if nal_type(nal) in (SPS, PPS):
            sets = sets.updated(nal)
    nal = units[index][-1]
    whole, counts = reconstruct(parse_frame([nal], sets).frame, []).luma, []
    for length in range(1, len(nal)):
        parsed = parse_frame([Truncated(nal[:length])], sets)
        assert (parsed.corrupt, parsed.is_whole) == (0, False)
        counts.append((~parsed.frame.missing).sum() if parsed.frame else 0)
        if parsed.frame:
            kept = ~parsed.frame.missing.repeat(16, axis=0).repeat(16, axis=1)
            assert (reconstruct(parsed.frame, []).luma[kept] == whole[kept]).all()
    assert counts == sorted(counts)
    assert counts[-1] > 85
    assert parse_frame([Truncated(nal[:50]), nal], sets).is_whole
