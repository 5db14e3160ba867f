from dataclasses import replace

import pytest

from twinref.core.codec.settings import CodingSettings
from twinref.core.video.convert import resize
from twinref.demo.page.baseline import Baseline, baseline_settings, survivors

SETTINGS = baseline_settings(CodingSettings(bitrate="256k"), None, gop=10, previous=None)


def follow(outputs, lost=(), settings=SETTINGS):
    baseline = Baseline()
    return [baseline.follow(replace(lead, lost=(lead.index in lost,)), lead.source, settings) for lead in outputs]


def test_a_loss_freezes_the_picture_and_harms_it_until_the_next_keyframe(kernels, outputs):
    clean, lossy = ([received.output for received in follow(outputs, lost)] for lost in ((), (13, 14)))
    assert [output.index for output in lossy if output.outcome == "concealed"] == [13, 14]
    assert lossy[12].frame.tobytes() == lossy[13].frame.tobytes() == lossy[14].frame.tobytes()
    assert [a.index for a, b in zip(clean, lossy, strict=True) if b.psnr < a.psnr] == list(range(13, 20))


def test_it_spends_the_bitrate_of_the_lead(kernels, outputs):
    received = follow(outputs * 3)
    assert 8 * 30 * sum(each.sent_bytes for each in received) / len(received) == pytest.approx(256_000, rel=0.1)


def test_it_starts_with_a_picture_even_in_an_outage(kernels, outputs):
    assert follow(outputs[:1], lost=[0])[0].output.psnr > 25


def test_it_follows_a_change_of_settings_and_of_size(kernels, outputs):
    baseline = Baseline()
    baseline.follow(outputs[0], outputs[0].source, SETTINGS)
    coarse = baseline.follow(outputs[1], outputs[1].source, CodingSettings(scheme="single", qp=45))
    fine = baseline.follow(outputs[2], outputs[2].source, CodingSettings(scheme="single", qp=15))
    assert fine.output.psnr > coarse.output.psnr + 10
    small = replace(outputs[3], format=replace(outputs[3].format, width=64, height=48))
    assert baseline.follow(small, resize(small.source, 64, 48), SETTINGS).output.frame.width == 64


def test_a_lead_at_a_fixed_quantiser_is_followed_by_its_measured_rate():
    lead = CodingSettings(qp=30, effort="fast", mtu=1200)
    unknown = baseline_settings(lead, None, 15, None)
    assert (unknown.scheme, unknown.qp, unknown.effort, unknown.mtu) == ("single", 30, "fast", 1200)
    measured = baseline_settings(lead, 400_000.0, 15, unknown)
    assert (measured.qp, measured.bitrate) == (None, 400_000)
    assert baseline_settings(lead, 410_000.0, 15, measured) == measured
    assert baseline_settings(lead, 500_000.0, 15, measured).bitrate == 500_000


@pytest.mark.parametrize(
    ("lost", "kept"),
    [
        ((False,), "SPabcd"),
        ((True,), ""),
        ((True, False), "cd"),
        ((False, True, False, False), "SPacd"),
        ((False,) * 7 + (True,), "SPabc"),
    ],
)
def test_slices_are_lost_where_the_leads_packets_were(lost, kept):
    nals = [b"\x67S", b"\x68P", b"\x65a", b"\x65b", b"\x65c", b"\x65d"]
    assert b"".join(nal[1:] for nal in survivors(nals, lost)).decode() == kept
