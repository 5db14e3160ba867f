import numpy as np
import pytest

from twinref.core.codec.schemes.base import LinkForecast
from twinref.core.codec.schemes.planner import ProtectionPlanner
from twinref.core.codec.schemes.protection import SimulatedChannel
from twinref.core.codec.settings import CodingSettings


def planner(forecast, mtu=None):
    return ProtectionPlanner(CodingSettings(mtu=mtu), forecast, wait=3, group=6, chain=not mtu)


def choice(loss, burst, keyframe_ratio=2, mtu=None, longest=90, **feedback):
    return planner(LinkForecast(30, loss, burst, **feedback), mtu).revise(8000, keyframe_ratio, 0, longest)


def test_worse_links_earn_more_parity_or_more_keyframes():
    links = (0.01, 2), (0.05, 2), (0.2, 3)
    assert (np.diff([choice(*link, mtu=1200).share for link in links]) > 0).all()
    assert (np.diff([choice(*link).interval for link in links]) < 0).all()


def test_parity_is_for_costly_keyframes_and_for_frames_of_many_packets():
    assert choice(0.05, 2).is_chained
    assert choice(0.05, 1, keyframe_ratio=40, longest=300).share
    assert choice(0.05, 2, mtu=1200).share


def test_parity_is_left_out_only_where_a_resend_comes_in_time():
    assert choice(0.05, 2, mtu=1200, has_feedback=True, resends=0).share >= 0.1
    assert choice(0.05, 2, mtu=1200, has_feedback=True, resends=1).share == 0


@pytest.mark.parametrize(("before", "after"), [(0.002, 0.1), (0.1, 0.002)])
def test_a_change_of_link_is_followed_within_five_revisions(before, after):
    forecast = LinkForecast(30, before, 2)
    following = planner(forecast, 1200)
    following.revise(8000, 2, 0, 90)
    forecast.loss = after
    shares = [following.revise(8000, 2, 0, 90).share for _ in range(5)]
    assert shares[-1] == pytest.approx(choice(after, 2, mtu=1200).share, abs=0.07)


@pytest.mark.parametrize(("loss", "burst"), [(1e-9, 1), (1e-9, 100), (1, 1), (1, 100), (0.5, 1)])
@pytest.mark.parametrize("mtu", [None, 200])
def test_extreme_forecasts_have_an_answer(loss, burst, mtu):
    chosen = choice(loss, burst, mtu=mtu)
    assert 0 <= chosen.damaged <= 1
    assert 0 < chosen.interval <= 90


def test_with_ample_parity_only_bursts_longer_than_the_wait_show():
    # A burst of n frames spoils n - 3 of them, and geometric bursts of mean 2 put an eighth of their frames there.
    assert SimulatedChannel(0.05, 2, 1, 3).with_parity(1000, 3000).damaged == pytest.approx(0.05 / 8, rel=0.15)


def test_rare_single_losses_show_until_the_next_anchor_or_keyframe():
    # One loss in six takes the keyframe and spoils its group; the others spoil 5, 4, 3, 2 or 1 frames.
    assert SimulatedChannel(0.02, 1, 1, 3).with_keyframes(6).damaged == pytest.approx(0.02 * 21 / 6, rel=0.15)


def test_thumbnails_are_for_bursts_that_parity_cannot_cover():
    assert choice(0.05, 8, mtu=1200).has_thumbnails
    assert not choice(0.05, 1, mtu=1200).has_thumbnails
    assert not choice(0.05, 8).has_thumbnails
    assert not choice(0.05, 8, mtu=1200, has_feedback=True, resends=1).has_thumbnails
