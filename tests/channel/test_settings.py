import pytest
from pydantic import ValidationError

from twinref.core.channel.link.settings import ChannelSettings
from twinref.core.channel.units import format_duration, parse_duration
from twinref.core.video.errors import InputError


@pytest.mark.parametrize(
    ("text", "seconds"), [("40ms", 0.04), ("1.5 S", 1.5), ("250us", 0.00025), ("2min", 120), (0, 0), ("100ms", 0.1)]
)
def test_times(text, seconds):
    assert parse_duration(text) == parse_duration(format_duration(seconds)) == seconds


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"loss": 5}, r"did you mean 5%\?"),
        ({"delay": 40}, "did you mean 40ms or 40s"),
        ({"delay": "-1ms"}, "not a time"),
        ({"delay": "2min"}, "60"),
        ({"loss": "80%", "burst": 2}, "impossible"),
        ({"loss": "5%", "gilbert_elliott": "1%"}, "not both"),
        ({"outages": "3s-2s"}, "end after"),
        ({"trace": "file", "delay": "1ms"}, "leave delay out"),
        ({"burst": 2}, "needs a loss rate"),
        ({"reorder": "5%"}, "needs a delay"),
    ],
)
def test_errors(keys, message):
    with pytest.raises((ValidationError, InputError), match=message):
        ChannelSettings(**keys).directions()


def test_spellings_agree():
    spellings = ["1%,25%", "1 % 25 %", [0.01, "25%"], "0.01, 0.25"]
    assert {ChannelSettings(gilbert_elliott=each).gilbert_elliott for each in spellings} == {(0.01, 0.25)}


@pytest.mark.parametrize(
    ("base", "changes", "description"),
    [
        ({"loss": "5%", "burst": 2}, {"loss": "9%"}, "9% loss in bursts of 2"),
        ({"loss": "5%", "burst": 2}, {"burst": 4}, "5% loss in bursts of 4"),
        ({"loss": "5%", "burst": 2}, {"burst": None}, "5% loss"),
        ({"loss": "5%", "burst": 2}, {"loss": "100%"}, "100% loss"),
        ({"loss": "5%", "burst": 2}, {"gilbert_elliott": "50%,50%"}, "50% loss in bursts of 2"),
        ({"four_state": "9%", "delay": "5ms"}, {"loss": "1%"}, "1% loss, 5 ms delay"),
        ({"netem": "loss 9 delay 5ms"}, {"loss": "1%"}, "1% loss, 5 ms delay"),
        (
            {"loss": "1%", "delay": "5ms", "rate": "1M"},
            {"netem": "loss 9 delay 7ms"},
            "9% loss, 7 ms delay, 1000 kb/s",
        ),
    ],
)
def test_changes_replace_only_what_they_conflict_with(base, changes, description):
    assert ChannelSettings(**base).changed(ChannelSettings(**changes)).conditions().describe() == description


def test_changes_reach_the_reverse_direction():
    changed = ChannelSettings(reverse={"delay": "5ms"}).changed(ChannelSettings(reverse={"loss": "1%"}))
    assert [each.describe() for each in changed.directions()] == ["no random loss", "1% loss, 5 ms delay"]
