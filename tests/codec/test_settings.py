import logging
import random
from fractions import Fraction

import pytest
from pydantic import ValidationError

from tests.oracle import ffmpeg_pictures
from tests.transmit import cropped, encoded
from twinref.core.codec.encoder import Encoder
from twinref.core.codec.settings import CodingSettings
from twinref.core.video.frame import VideoFormat


def test_delay_is_another_name_for_lookahead():
    given = CodingSettings(delay=1)
    assert given == CodingSettings(lookahead=1) == CodingSettings().model_copy(update={"delay": 1})
    assert (given.delay, CodingSettings().delay) == (1, 3)
    assert CodingSettings.model_validate(given.model_dump() | {"delay": 2}).lookahead == 2


def test_times_survive_a_dump():
    settings = CodingSettings(latency="40ms", recovery="1.5 s")
    assert (settings.latency, settings.recovery_time) == (0.04, 1.5)
    assert CodingSettings.model_validate(settings.model_dump()) == settings


@pytest.mark.parametrize(
    ("keys", "hint"), [({"bitrate": "2345"}, "2345k"), ({"max_bitrate": 4321}, "4321k"), ({"hint": 1}, "write 1%")]
)
def test_a_probable_slip_is_accepted_with_a_warning(caplog, keys, hint):
    with caplog.at_level(logging.WARNING):
        CodingSettings(scheme="single", refs=2, **keys)
    assert hint in caplog.text


def test_values_that_say_what_they_mean_get_no_warning(caplog):
    CodingSettings.model_validate(CodingSettings(bitrate="64k", expect_loss="100%", parity=1.0).model_dump())
    CodingSettings(bitrate="3k")
    assert not caplog.text


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"profile": "baseline", "scheme": "type2"}, "type2 scheme needs two hypotheses"),
        ({"bitrate": "2M", "max_bitrate": "1M"}, "rising order"),
        ({"min_bitrate": "1M"}, "max_bitrate"),
        ({"qp": 30, "max_bitrate": "1M"}, "fixed qp"),
        ({"recovery": 2}, "no unit"),
    ],
)
def test_settings_that_cannot_hold_are_refused_by_name(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        CodingSettings(**keys)


@pytest.mark.parametrize("scheme", ["adaptive", "single", "periodic"])
@pytest.mark.parametrize(("profile", "code"), [("baseline", 66), ("main", 77), ("high", 100)])
def test_each_profile_is_signalled_and_decodes_exactly(carphone_frames, scheme, profile, code):
    units = encoded(carphone_frames[:8], scheme=scheme, profile=profile)
    assert units[0].nals[0][1] == code
    assert ffmpeg_pictures([unit.nals for unit in units]) == [unit.recon.tobytes() for unit in units]


_CHOICES = {
    "bitrate": [None, "5k", "100k", "5M"],
    "latency": [None, None, "1ms", "120ms", "2s"],
    "recovery": [None, "10ms", "300ms", 0],
    "lookahead": [None, 0, 2],
    "mtu": [None, 200, 1200],
    "gop": [300, 300, 0, 1, 5],
    "parity": [None, None, 0, 0.5],
    "expect_loss": [0, 0.05, 0.9],
    "hypotheses": [1, 2],
    "intra_blocks": [True, True, False],
    "refresh": [0, 0, 0.1],
}


@pytest.mark.parametrize("seed", range(16))
def test_any_settings_and_calls_give_a_standard_stream(carphone_frames, seed):
    chance = random.Random(seed)
    settings = CodingSettings(**{key: chance.choice(values) for key, values in _CHOICES.items()})
    encoder, units = Encoder(VideoFormat(64, 48, Fraction(chance.choice([1, 30, 30, 120]))), settings), []
    calls = [
        lambda: encoder.expect(chance.choice([0, 1e-7, 0.1, 1]), chance.choice([1, 8, 100])),
        lambda: encoder.set_feedback(chance.random() < 0.5, chance.randrange(3)),
        lambda: encoder.set_bitrate(chance.choice([1000, 50_000, 10_000_000])),
        lambda: encoder.avoid(max(len(units) - 2, 0)),
        lambda: encoder.charge(5000),
        lambda: units.extend(encoder.repeat()),
        encoder.request_keyframe,
    ]
    for frame in carphone_frames[:30]:
        units += encoder.encode(cropped(frame, 48, 32, 64, 48))
        if chance.random() < 0.3:
            chance.choice(calls)()
    assert ffmpeg_pictures([unit.nals for unit in units]) == [unit.recon.tobytes() for unit in units]
