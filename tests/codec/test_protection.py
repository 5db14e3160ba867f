import numpy as np
import pytest

from twinref.core.codec.schemes.protection import SimulatedChannel


def choice(channel, keyframe_ratio):
    return min([channel.best_parity, *channel.keyframe_options], key=lambda option: option.cost(keyframe_ratio))


def test_worse_channels_earn_more_parity_and_more_keyframes():
    channels = [SimulatedChannel(loss, burst, 1, 3) for loss, burst in ((0.01, 2), (0.05, 2), (0.2, 3))]
    assert (np.diff([channel.best_parity.share for channel in channels]) > 0).all()
    assert (np.diff([choice(channel, 2).interval for channel in channels]) < 0).all()


def test_parity_is_for_costly_keyframes_and_for_frames_of_many_packets():
    assert choice(SimulatedChannel(0.05, 2, 1, 3), 2).interval
    assert choice(SimulatedChannel(0.05, 2, 1, 3), 40).share
    assert choice(SimulatedChannel(0.05, 2, 8, 3), 2).share


def test_with_ample_parity_only_bursts_longer_than_the_wait_show():
    # A burst of n frames spoils n - 3 of them, and geometric bursts of mean 2 put an eighth of their frames there.
    assert SimulatedChannel(0.05, 2, 1, 3).with_parity(1000).damaged == pytest.approx(0.05 / 8, rel=0.1)


def test_rare_single_losses_show_until_the_next_anchor_or_keyframe():
    # One loss in six takes the keyframe and spoils its group; the others spoil 5, 4, 3, 2 or 1 frames.
    assert SimulatedChannel(0.02, 1, 1, 3).with_keyframes(6).damaged == pytest.approx(0.02 * 21 / 6, rel=0.15)
