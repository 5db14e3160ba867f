import math
import random

import pytest

from twinref.core.channel.rtp.extension import MAX_LIVE_LATENESS
from twinref.core.sender.intake import READ_AHEAD, Intake

T = 1 / 30


def feed(ready, *, start=0.0, latency=0.04, cost=0.01, **options):
    """Frame n can be read from `ready[n]` on, in a millisecond. Returns each turn as (frame, captured, taken)."""
    intake, turns = Intake(T, 100, **options), []
    intake.latency = latency
    read, released, following, clock, free = 0, None, 0.0, 0.0, start
    while read < len(ready) or len(intake):
        arrival = max(ready[read], following) if read < len(ready) and intake.has_room else math.inf
        due = intake.next_due() if turns else start
        now = math.inf if due is None else max(due, free, clock)
        if arrival <= now < math.inf or arrival < now:
            clock = arrival
            intake.add(read, clock, None if released is None else clock - released)
            read, released, following = read + 1, clock, clock + 0.001
            continue
        was_full, clock = not intake.has_room, now
        if not turns:
            intake.start(start)
        if turn := intake.take(now):
            turns.append((turn.frame, turn.captured, now))
            free = now + (0.001 if turn.frame is None else cost)
        if was_full:
            released, following = now, now + 0.001
    return turns


def steady(count, period=T):
    return [index * period for index in range(count)]


def keeps_numbers(turns):
    return all(frame in (None, index) for index, (frame, _, _) in enumerate(turns))


@pytest.mark.parametrize("behind", [0, 0.14, 2.0])
def test_a_writer_that_waited_for_the_sender_leaves_no_backlog(behind):
    ready = [time - behind for time in steady(150)]
    turns = feed(ready, start=0.1)
    assert len(turns) == 150
    assert keeps_numbers(turns)
    assert [(captured, taken) for _, captured, taken in turns[85:]] == [(time, time) for time in ready[85:]]
    assert all(frame is not None for frame, _, _ in turns[85:])


def test_a_file_through_a_pipe_is_paced_and_loses_nothing():
    turns = feed([0.0] * 300, start=0.1)
    assert [frame for frame, _, _ in turns] == list(range(300))
    assert [taken for _, _, taken in turns] == pytest.approx([0.1 + time for time in steady(300)])


def test_a_jittery_source_has_every_frame_coded_at_its_own_time():
    chance = random.Random(1)
    ready = [time + chance.uniform(0, 0.02) for time in steady(200)]
    turns = feed(ready, start=ready[0])
    assert [frame for frame, _, _ in turns] == list(range(200))
    assert [captured for _, captured, _ in turns[10:]] == ready[10:]


@pytest.mark.parametrize("stall", [0.06, 0.1, 1.0])
def test_a_stall_is_filled_with_repeats_and_the_numbers_hold_afterwards(stall):
    ready = [max(time, 1 + stall) if time >= 1 else time for time in steady(120)]
    turns = feed(ready, start=0.001)
    assert len(turns) == 120
    assert [(frame, taken) for frame, _, taken in turns[80:]] == list(enumerate(ready))[80:]


def test_a_camera_at_half_its_rate_keeps_the_frame_rate_and_the_promise_to_the_receiver():
    turns = feed(steady(60, 2 * T), start=0.001, self_paced=True)
    assert [frame for frame, _, _ in turns if frame is not None] == list(range(60))
    assert len(turns) == pytest.approx(119, abs=2)
    stamps = [captured for _, captured, _ in turns]
    for ahead in (1, 2, 9):
        gaps = [later - sooner for sooner, later in zip(stamps, stamps[ahead:], strict=False)]
        assert 0 <= min(gaps) <= max(gaps) <= (ahead + MAX_LIVE_LATENESS) * T + 1e-9


def test_a_slow_encoder_passes_frames_over_and_never_falls_behind():
    turns = feed(steady(200), start=0.001, cost=0.06)
    assert keeps_numbers(turns)
    assert max(taken - index * T for index, (frame, _, taken) in enumerate(turns) if frame in range(20, 199)) < 1.1 * T


def test_without_shedding_every_frame_is_coded_however_late():
    ready = [time + (time > 1) for time in steady(90)]
    assert [frame for frame, _, _ in feed(ready, start=0.001, cost=0.06, shed=False)] == list(range(90))


def test_a_real_time_source_holds_few_pictures_while_the_sender_loads():
    intake = Intake(T, 100)
    for index in range(1000):
        intake.add(index, index * T, T)
        assert intake.has_room
    intake.start(1000 * T)
    frames = [intake.take(1000 * T).frame for _ in range(1000)]
    assert frames[-1] == 999
    assert sum(frame is not None for frame in frames) <= READ_AHEAD + 1
