from collections import Counter

import pytest

from twinref.cli import COMMANDS, app, run
from twinref.core.channel.link.settings import ChannelSettings
from twinref.core.codec.units import _warn_once


@pytest.mark.parametrize("command", COMMANDS)
def test_no_command_has_a_flag_twice(command):
    arguments = app[command].assemble_argument_collection()
    flags = Counter(name for argument in arguments for name in set(argument.names) if name.startswith("-"))
    assert [flag for flag, count in flags.items() if count > 1] == []


@pytest.mark.parametrize(
    ("flags", "lookahead", "link_delay"),
    [
        ("--delay 40ms", None, 0.04),
        ("--delay 2", 2, 0),
        ("--delay 0 --link-delay 1s", 0, 1),
        ("--delay 40ms --lookahead 1", 1, 0.04),
    ],
)
def test_the_unit_tells_the_two_delays_of_the_demo_apart(monkeypatch, flags, lookahead, link_delay):
    def make_plan(_, coding, channel, **keys):
        assert (coding.lookahead, channel.delay) == (lookahead, link_delay)
        raise KeyboardInterrupt

    monkeypatch.setattr("twinref.demo.plan.make_plan", make_plan)
    assert run(["demo", *flags.split()]) == 130


@pytest.mark.parametrize(("flags", "cause"), [("--delay 40", "40ms?"), ("--delay 1 --lookahead 2", "only one")])
def test_a_delay_that_is_unclear(capsys, flags, cause):
    assert run(["demo", *flags.split()]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"loss": 1}, "1%"),
        ({"reverse": {"duplicate": "1"}}, "1%"),
        ({"rate": "2000"}, "2000k"),
        ({"loss": "100%", "corrupt": "1%", "rate": "2000k"}, None),
    ],
)
def test_probable_slips_are_questioned_and_keep_their_meaning(caplog, keys, advice):
    _warn_once.cache_clear()
    settings = ChannelSettings(**keys)
    assert ChannelSettings.model_validate(settings.given()) == settings
    assert [advice in message for message in caplog.messages] == ([True] if advice else [])
