import math

import pytest

from twinref.core.channel.rtp.arrival_log import ArrivalLog
from twinref.core.channel.rtp.arrival_report import ArrivalReport
from twinref.core.channel.rtp.extension import FrameTag, frame_number
from twinref.core.channel.rtp.packet import MediaPacket
from twinref.core.channel.rtp.rtcp import PlayoutHint

REPORT = ArrivalReport(7, 0x0A0B0C0D, 65535, (0.5, None, math.inf), 0x11223344)


def test_a_report_has_the_layout_of_rfc_8888():
    wire = bytes.fromhex("8bcd0006 00000007 0a0b0c0d ffff0003 8200 0000 9ffe 0000 11223344")
    assert REPORT.pack() == wire
    assert ArrivalReport.find(wire) == [REPORT]


def test_a_report_that_claims_more_than_it_holds_is_refused():
    wire = REPORT.pack()
    with pytest.raises(ValueError, match="cut short"):
        ArrivalReport.find(wire[:14] + b"\0\5" + wire[16:])
    assert not any(ArrivalReport.find(wire[:length]) for length in range(len(wire)))


@pytest.mark.parametrize("first", [100, 65533])
def test_each_packet_is_reported_twice_so_that_a_late_one_is_set_right(first):
    log, seen = ArrivalLog(2, first), []
    for batch in ([0, 2], [4, 1], [5]):
        for step in batch:
            log.add((first + step) % 65536, 1.0)
        report = log.report(7, 1.25)
        seen.append(((report.begin - first) % 65536, report.ages))
    assert seen == [(0, (0.25, None, 0.25)), (0, (0.25, 0.25, 0.25, None, 0.25)), (3, (None, 0.25, 0.25))]


def test_a_playout_hint_is_found_behind_other_messages():
    hint = PlayoutHint(0.04, 0.01, 2)
    assert PlayoutHint.find(REPORT.pack() + hint.pack(2)) == hint
    assert PlayoutHint.find(REPORT.pack()) is None


@pytest.mark.parametrize("offset", [None, 0, 70_000])
def test_a_tag_keeps_its_offset_and_stays_readable_in_place(offset):
    packet = MediaPacket(2, 1, 0, True, b"\x41", FrameTag(9, 3000, live=True, offset=offset))
    assert MediaPacket.parse(bytes(packet)) == packet
    assert frame_number(bytes(packet)) == 9
