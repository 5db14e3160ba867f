import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from twinref.core.codec.errors import StreamError
from twinref.core.codec.fec.decoder import ParityDecoder
from twinref.core.codec.fec.encoder import ParityEncoder
from twinref.core.codec.fec.format import Parity, symbol_count
from twinref.core.codec.side.messages import Message, read_messages, side_nal

SIZE, WINDOW = 20, 48


def transmit(frames, rows, lost, first=0, partial=False):
    """What is known after each frame. `lost` holds frame numbers, or (frame, item) where only that item is lost."""
    encoder, decoder = ParityEncoder(SIZE, WINDOW, partial=partial, limit=120 if partial else None), ParityDecoder()
    known, parities, history = {}, {}, []
    for offset, items in enumerate(frames):
        index, messages = first + offset, encoder.protect(first + offset, items, rows)
        if offset not in lost:
            known[index] = [item for place, item in enumerate(items) if (offset, place) not in lost]
            parities[index] = [Parity.parse(message) for message in messages]
        parities.pop(index - 2 * WINDOW, None)
        recent = range(max(index - WINDOW, first), index + 1)
        oldest = next((one for one in recent if len(known.get(one, [])) < len(frames[one - first])), index)
        for frame, found in decoder.recover(parities, lambda i: known.get(i, []), oldest).items():
            known.setdefault(frame, []).extend(found)
        history.append({frame - first: sorted(found) for frame, found in known.items()})
    return history


def items(count, per_frame=1, seed=0):
    random = np.random.default_rng(seed)
    return [[random.bytes(random.integers(1, 300)) for _ in range(per_frame)] for _ in range(count)]


@given(st.integers(0, 20), st.integers(1, 5), st.integers(0, 600), st.integers(0, 99))
def test_a_burst_comes_back_as_soon_as_enough_rows_have_arrived(start, length, first, seed):
    frames, burst = items(60, seed=seed), range(start, start + length)
    history = transmit(frames, 4, burst, first)
    missing = sum(symbol_count(frames[index][0], SIZE) for index in burst)
    due = burst[-1] - (-missing // 4)
    assert start not in history[due - 1]
    # A random system is singular about once in 256 times, and then takes one row more.
    assert history[due + 1] == dict(enumerate(frames[: due + 2]))


def test_losses_keep_being_repaired_across_the_position_wrap():
    frames = items(700)
    assert sum(symbol_count(frame[0], SIZE) for frame in frames) > 4096
    assert transmit(frames, 4, range(3, 680, 9))[-1] == dict(enumerate(frames))


def test_parts_of_frames_are_repaired():
    frames = items(40, per_frame=4)
    lost = {(5, 1), (5, 2), (6, 0), 12, (13, 3), (25, 0)}
    history = transmit(frames, 18, lost, partial=True)
    assert history[-1] == dict(enumerate(map(sorted, frames)))
    assert history[25][25] == sorted(frames[25])


def test_an_outage_is_given_up_and_later_losses_are_repaired():
    frames = items(160)
    final = transmit(frames, 3, {*range(10, 50), 120, 121})[-1]
    assert 10 not in final
    assert set(final) >= set(range(50, 160))
    assert all(final[index] == frames[index] for index in final)


def test_damaged_parity_recovers_nothing_rather_than_something_wrong():
    encoder, frames = ParityEncoder(SIZE, WINDOW), items(3)
    sent = [Parity.parse(encoder.protect(index, frame, 20)[0]) for index, frame in enumerate(frames)]

    def recovered(parity):
        return ParityDecoder().recover({0: [sent[0]], 2: [parity]}, lambda i: [] if i == 1 else frames[i], 1)

    assert recovered(sent[2]) == {1: frames[1]}
    assert recovered(sent[2]._replace(rows=b"x" + sent[2].rows[1:])) == {}


@given(st.lists(st.builds(Message, st.integers(1, 7), st.binary(max_size=700)), min_size=1, max_size=4))
def test_messages_survive_the_sei(messages):
    nal = side_nal(messages)
    assert read_messages(nal) == messages
    assert b"\0\0\1" not in nal


def test_an_sei_cut_at_any_length_gives_no_message():
    nal = side_nal([Message(2, bytes(range(256)) * 2)])
    for length in range(len(nal)):
        try:
            assert read_messages(nal[:length]) == []
        except StreamError as error:
            assert "cut short" in str(error)
