import pytest
from hypothesis import given
from hypothesis import strategies as st

from twinref.core.channel.link.loss import four_state, gilbert_elliott
from twinref.core.channel.link.netem import parse_netem
from twinref.core.channel.link.settings import Impairments
from twinref.core.video.errors import InputError


def conditions(text):
    return Impairments(netem=text).conditions()


def test_the_gemodel_example():
    found = conditions("loss gemodel 1% 25% 70% 0.1% delay 40ms 10ms")
    assert round(100 * found.loss.rate, 2) == 2.79
    assert (found.delay, found.jitter, found.limit) == pytest.approx((0.04, 0.01, 1000))


@pytest.mark.parametrize(
    ("text", "model"),
    [
        ("loss gemodel 25", gilbert_elliott(0.25, 0.75, 1, 0)),
        ("loss gemodel 25 50", gilbert_elliott(0.25, 0.5, 1, 0)),
        ("LOSS GEMODEL 25 % 50% 25", gilbert_elliott(0.25, 0.5, 0.25, 0)),
        ("loss state 25", four_state(0.25, 0.75, 0, 1, 0)),
        ("sudo tc qdisc add dev eth0 root netem loss state 25 50 25 50 25", four_state(0.25, 0.5, 0.25, 0.5, 0.25)),
    ],
)
def test_defaults_of_the_chains(text, model):
    assert conditions(text).loss == model


@pytest.mark.parametrize(
    ("text", "field", "value"),
    [
        ("delay 1500", "delay", 0.0015),
        ("latency 1.5s", "delay", 1.5),
        ("delay 10ms 2msec 25", "jitter_correlation", 0.25),
        ("delay 10ms reorder 25% 50% gap 5", "reorder_gap", 5),
        ("duplicate 0.5", "duplicate", 0.005),
        ("corrupt 1%", "corrupt", 0.01),
        ("rate 1mbit", "rate", 1e6),
        ("rate 100kbps", "rate", 8e5),
        ("rate 1kibit", "rate", 1024),
        ("rate 1mbit -14", "overhead", 28),
        ("limit 5 rate 1mbit", "queue", 5),
    ],
)
def test_units_are_those_of_tc(text, field, value):
    assert getattr(conditions(text), field) == pytest.approx(value)


def test_a_number_without_the_sign_is_a_percentage():
    assert conditions("loss 0.5").loss.rate == conditions("loss random 0.5%").loss.rate == pytest.approx(0.005)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("loss", "percentage from 0 to 100 at the end"),
        ("loss 101", "'101'"),
        ("loss 5% 25%", "gemodel"),
        ("delay 10parsecs", "a time"),
        ("reorder 25%", "without a delay"),
        ("delay 10ms distribution normal", "jitter"),
        ("delay 1ms gap 5", "reorder"),
        ("loss 1% ecn", "ecn is not supported"),
        ("dealy 10ms", "'dealy' is not a netem option"),
    ],
)
def test_errors(text, message):
    with pytest.raises(InputError, match=message):
        parse_netem(text)


WORDS = "loss state gemodel delay reorder gap rate limit corrupt distribution normal 0 1 100 -5 1e99 10ms 5kbit 50% x"


@given(st.lists(st.sampled_from(WORDS.split()), max_size=8))
def test_any_words_give_a_channel_or_one_line(words):
    try:
        parse_netem(" ".join(words))
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert 0 <= conditions(" ".join(words)).loss.rate <= 1 + 1e-9
