from dataclasses import replace
from fractions import Fraction

import pytest

from twinref.core.video.errors import InputError
from twinref.live.outlets.output import Output, pack, unpack


@pytest.mark.parametrize("with_source", [True, False])
def test_an_output_survives_the_feed(outputs, with_source):
    format = replace(outputs[0].format, fps=Fraction(30000, 1001), full_range=True)
    source = outputs[9].frame if with_source else None
    sent = replace(outputs[3], format=format, source=source, outcome="partial", method="copy", lost=(False, True))
    got = Output.parse(sent.serialize())
    for field in ("index", "format", "outcome", "method", "psnr", "lost"):
        assert getattr(got, field) == getattr(sent, field)
    assert got.blocks.tolist() == sent.blocks.tolist()
    assert got.frame.tobytes() == sent.frame.tobytes()
    assert (got.source and got.source.tobytes()) == (source and source.tobytes())


def test_a_cut_message_is_refused(outputs):
    message = outputs[0].serialize()
    for length in [*range(500), len(message) - 1]:
        with pytest.raises(InputError, match="feed cannot be read"):
            Output.parse(message[:length])


def test_another_version_is_named(outputs):
    header, body = unpack(outputs[0].serialize())
    with pytest.raises(InputError, match="version 2"):
        Output.parse(pack(header | {"version": 2}, body))
