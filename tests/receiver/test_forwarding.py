"""`send --copy` into `receive --forward`, on the virtual clock."""

from functools import partial
from itertools import count, groupby

import pytest

from tests.oracle import x264_units
from tests.support import ROOT
from tests.wire import SMALL, Event, clip, converse, encode, receive, transmit, without
from twinref.core.channel.link.loss import draw, gilbert
from twinref.core.channel.rtp.h264_payload import Depacketizer
from twinref.core.channel.rtp.packet import MediaPacket, timestamp_step
from twinref.core.codec.coded_units import CodedUnit
from twinref.core.codec.nal import PPS, SPS, is_slice, nal_type, read_access_units
from twinref.core.codec.settings import CodingSettings
from twinref.core.codec.side.messages import is_packet_parity, is_side_information
from twinref.core.receiver.core import ReceiverCore
from twinref.core.receiver.decoding.restoring import Restorer
from twinref.core.receiver.forwarding import Forwarder
from twinref.core.sender.core import SenderCore
from twinref.core.sender.passthrough import Passthrough, parity_share
from twinref.core.video.errors import InputError

MTU = 200


class Station:
    """What a forwarding receiver sends on, and how many frames the sender had sent by then."""

    def __init__(self, wants_pictures=False, feedback=False):
        self.packets, self.sent_by, self.sender = [], [], None
        forwarder = Forwarder(self._take, lambda: wants_pictures, resends=feedback)
        self.receiver = ReceiverCore(feedback=feedback, new_decoder=forwarder.new_decoder, seed=1)

    def _take(self, data):
        self.packets.append(packet := MediaPacket.parse(data))
        assert packet.tag is None
        if packet.marker and self.sender:
            self.sent_by.append(self.sender.frames)

    def copy(self, units, lose, reorders=False, feedback=False, **coding):
        copier = partial(Passthrough, "h264", reorders)
        coding = CodingSettings(mtu=MTU, **coding)
        self.sender = SenderCore(SMALL, coding, 0.0, seed=1, new_encoder=copier, feedback=feedback)
        return converse(self.sender, units, self.receiver, delay=0.001, lose=lose)

    @property
    def units(self):
        reader, first = Depacketizer(), self.packets[0]
        assert [one.sequence - first.sequence for one in self.packets] == list(range(len(self.packets)))
        return [
            CodedUnit([nal for one in group for nal in reader.add(one.sequence, one.payload)], ticks)
            for ticks, group in groupby(self.packets, lambda one: timestamp_step(first.timestamp, one.timestamp))
        ]


@pytest.fixture(scope="module")
def frames(carphone_frames):
    return clip(carphone_frames, 90)


@pytest.fixture(scope="module")
def units(frames):
    coded = x264_units(frames, "qp=8:keyint=60:scenecut=0")
    return [CodedUnit(nals, 3000 * index) for index, nals in enumerate(coded)]


def random_loss(seed, loss=0.05):
    pattern, numbers = draw(gilbert(loss, 2), 5000, seed), count()
    return lambda event: event.frame is not None and event.frame < 80 and pattern.lost(next(numbers))


@pytest.mark.parametrize("seed", range(3))
def test_the_stream_comes_out_as_it_went_in_and_nothing_is_decoded(units, seed):
    station = Station()
    pictures, _ = station.copy(units, random_loss(seed))
    assert station.units == units
    assert {one.frame for one in pictures} == {None}
    assert sum(one.outcome == "repaired" for one in pictures) > 5


def test_a_whole_frame_is_forwarded_before_the_next_is_sent(units):
    station = Station()
    station.copy(units, lambda _: False)
    assert station.sent_by[10:] == list(range(11, 91))


def test_frames_wait_behind_one_that_is_repaired_after_its_deadline(units):
    station = Station()
    station.copy(units, lambda event: event.frame in (20, 21, 22), parity=0.35)
    assert station.units == units
    assert station.sent_by[20] > 27
    assert station.sent_by[45] == 46


def test_after_an_outage_nothing_is_held_for_long_and_a_keyframe_starts_afresh(units):
    station = Station()
    station.copy(units, lambda event: event.frame in range(10, 30), parity=0.2)
    assert station.units == units[:10] + units[30:]
    assert max(sent - index for index, sent in enumerate(station.sent_by[10:], 30)) <= 20
    assert station.sent_by[-20:] == list(range(71, 91))


def test_a_resend_is_waited_for(units):
    station = Station(feedback=True)
    station.copy(units, random_loss(0), feedback=True, parity=0)
    assert station.units == units


def test_a_lost_frame_keeps_its_time_where_frames_are_reordered(units):
    order = [0, *(base + step for base in range(0, 87, 3) for step in (3, 1, 2))]
    reordered = [unit._replace(timestamp=3000 * place) for unit, place in zip(units, order, strict=False)]
    station = Station()
    station.copy(reordered, lambda event: event.frame in (20, 40), reorders=True)
    assert station.units == reordered


def test_the_times_that_a_stored_stream_states_are_understood():
    with (ROOT / "tests/fixtures/time-v1.264").open("rb") as file:
        stored = list(read_access_units(file))
    restored = []
    restorer = Restorer("h264", restored.append, wait=0)
    for index, nals in enumerate(stored):
        restorer.add(index, nals)
        restorer.at_deadline(index, whole=True)
    assert [unit.timestamp for unit in restored] == [3000 * place for place in (0, 3, 1, 2, 6, 4, 5)]


def test_it_decodes_too_if_pictures_are_wanted(units):
    station = Station(wants_pictures=True)
    pictures, _ = station.copy(units, lambda event: event.frame == 20, parity=0.6)
    assert station.units == units
    assert [one.exact and one.frame is not None for one in pictures] == [True] * 90


@pytest.mark.parametrize("mtu", [None, MTU])
def test_our_own_stream_is_repaired_and_loses_its_side_information(frames, mtu):
    coded, station = encode(frames[:30], qp=20, parity=0.6, mtu=mtu), Station()
    receive(without(transmit(coded, mtu=mtu), {12}), station.receiver)
    assert any(is_side_information(nal) for unit in coded for nal in unit.nals)
    plain = [[nal for nal in unit.nals if not is_side_information(nal)] for unit in coded]
    assert station.units == [CodedUnit(nals, 3000 * index) for index, nals in enumerate(plain)]


def test_a_sender_that_starts_again_goes_on_in_the_same_stream(frames):
    coded, station = encode(frames[:10], scheme="single"), Station()
    later = [Event(time + 2, data) for time, data in transmit(coded, seed=2)]
    receive(transmit(coded) + later, station.receiver)
    times = [unit.timestamp for unit in station.units]
    assert (len(times), times, len({one.ssrc for one in station.packets})) == (20, sorted(times), 1)


def test_parameter_sets_are_repeated_at_keyframes_and_each_second(units):
    sets = tuple(nal for nal in units[0].nals if nal_type(nal) in (SPS, PPS))
    copier = Passthrough("h264", False, SMALL, CodingSettings(mtu=1200))
    bare = (CodedUnit([b"\x09\x10", *filter(is_slice, unit.nals), b"\x0c\xff\x80"], None, sets) for unit in units[20:])
    sent = [[nal for nal in copier.encode(unit)[0].nals if not is_packet_parity(nal)] for unit in bare]
    assert [index for index, nals in enumerate(sent) if nals[:3] == [b"\x09\x10", *sets]] == [0, 30, 40]
    assert all(is_slice(nals[-1]) for nals in sent)


def test_parity_grows_with_the_loss_and_shrinks_with_the_rate():
    assert parity_share(0, 2, 30) == 0 < parity_share(0.05, 2, 300) < parity_share(0.05, 2, 30) < 0.35
    assert parity_share(0.05, 2, 30) < parity_share(0.05, 8, 30) < parity_share(1, 2, 30) == 1


def test_a_change_to_the_coding_is_refused_by_name():
    with pytest.raises(InputError, match="--gop and --scheme cannot apply"):
        Passthrough("h264", False, SMALL, CodingSettings(mtu=1200, gop=10, scheme="single"))
