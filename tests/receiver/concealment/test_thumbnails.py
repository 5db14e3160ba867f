import zlib

import numpy as np
import pytest

from tests.oracle import ffmpeg_pictures
from tests.support import ROOT
from tests.transmit import cropped, encoded, qualities, same, shown, size
from twinref.core.codec.jit.loader import load
from twinref.core.codec.nal import read_access_units
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.pixels.shrink import Shrunk, shrink
from twinref.core.codec.settings import PACKET_OVERHEAD
from twinref.core.codec.side.messages import Kind, read_messages
from twinref.core.codec.side.thumbnail import Thumbnail
from twinref.core.receiver.concealment.correction import corrected
from twinref.core.receiver.decoding.player import play
from twinref.core.video.convert import resize
from twinref.core.video.frame import Frame
from twinref.core.video.quality import psnr

BURSTY = {"bitrate": 600_000, "mtu": 400, "expect_loss": 0.05, "expect_burst": 8}
OUTAGE = range(9, 17)


def thumbnails(units):
    return {
        unit.index: nal
        for unit in units
        for nal in unit.nals
        if any(kind == Kind.THUMBNAIL for kind, _ in read_messages(nal))
    }


def noise(seed, width=80, height=48):
    random = np.random.default_rng(seed)
    return Frame(*(random.integers(0, 256, (height >> n, width >> n), np.uint8) for n in (0, 1, 1)))


@pytest.fixture(scope="module", autouse=True)
def kernels():
    load([corrected.__module__])


@pytest.fixture(scope="module")
def turning(carphone_frames):
    """A pan that turns round during the outage, which no receiver could guess."""
    scenery = resize(carphone_frames[0], 704, 576)
    return [cropped(scenery, 200 - 8 * abs(index - 10), 100, 322, 242) for index in range(24)]


def test_the_picture_is_back_in_place_when_an_outage_ends(turning):
    with_them, without = (encoded(turning, **BURSTY, sketches=on) for on in (True, False))
    assert not thumbnails(without)
    assert size(with_them) == pytest.approx(size(without), rel=0.04)
    mended, left = (qualities(turning, units, "auto", OUTAGE)[16:20] for units in (with_them, without))
    assert (mended > left + 6).all()
    assert not any(one.exact for one in shown(with_them, "auto", OUTAGE)[16:20])


def test_they_change_nothing_where_nothing_is_lost(turning):
    units = encoded(turning, **BURSTY)
    assert len(thumbnails(units)) >= 5
    assert all(same(one.frame, unit.recon) for one, unit in zip(shown(units, "auto"), units, strict=True))
    assert ffmpeg_pictures([unit.nals for unit in units]) == [unit.recon.tobytes() for unit in units]


@pytest.mark.parametrize("bitrate", [200_000, 600_000, 3_000_000])
def test_each_fits_a_packet_and_all_take_a_small_share(turning, bitrate):
    units = encoded(turning, **BURSTY | {"bitrate": bitrate, "expect_burst": bitrate / 50_000 + 4})
    sizes = list(map(len, thumbnails(units).values()))
    assert max(sizes) <= BURSTY["mtu"] - PACKET_OVERHEAD
    assert 0.01 < sum(sizes) / size(units) < 0.08


def test_a_still_scene_has_them_only_at_the_start(turning):
    sent = thumbnails(encoded(turning[:1] * 40, **BURSTY))
    assert sent and max(sent) < 20


def test_they_do_not_spoil_an_intra_sweep(turning):
    frames = (turning + turning[::-1]) * 2
    units = encoded(frames, **BURSTY, latency="40ms", recovery="1s")
    assert len(thumbnails(units)) > 10 and not any(unit.keyframe for unit in units[1:])
    pictures = shown(units, "auto", OUTAGE)
    assert not same(pictures[17].frame, units[17].recon)
    assert all(same(one.frame, unit.recon) for one, unit in zip(pictures[47:], units[47:], strict=True))


@pytest.mark.parametrize("shift", [1, 2, 3])
def test_shrinking_takes_means(shift):
    frame, side = noise(shift), 1 << shift
    for means, full in zip(shrink(PaddedPicture.of(frame), shift), Shrunk.of(frame), strict=True):
        assert np.array_equal(means, full.reshape(len(means), side, -1, side, full.shape[2]).mean(axis=(1, 3)))


@pytest.mark.parametrize("shift", [1, 2, 3])
def test_a_picture_that_agrees_with_its_thumbnail_is_left_alone(shift):
    picture = PaddedPicture.of(noise(shift))
    rough = Shrunk(*(means + 2 for means in shrink(picture, shift)))
    assert same(corrected(picture, Thumbnail(shift, rough, (5, 5))).frame(), picture.frame())


@pytest.mark.parametrize("shift", [1, 2, 3])
def test_a_wrong_picture_becomes_the_enlarged_thumbnail(shift):
    down, across = np.mgrid[:96, :112]
    ramps = across + down, 200 - 2 * across[:48, :56], 10 + 2 * down[:48, :56]
    true = Frame(*(ramp.astype(np.uint8) for ramp in ramps))
    thumbnail = Thumbnail(shift, shrink(PaddedPicture.of(true), shift), (1e-4, 1e-4))
    result = corrected(PaddedPicture.of(noise(shift, 112, 96)), thumbnail).frame()
    for plane, wanted in zip(result.planes, true.planes, strict=True):
        assert np.array_equal(plane[12:-12, 12:-12], wanted[12:-12, 12:-12])


def test_stored_thumbnails_are_read():
    with (ROOT / "tests/fixtures/thumbnails-v1.264").open("rb") as file:
        units = list(read_access_units(file))
    clean = list(play(units))
    assert zlib.crc32(b"".join(one.frame.tobytes() for one in clean)) == 1060232032
    damaged = [None if 2 <= index <= 8 else unit for index, unit in enumerate(units)]
    mended, copied = (psnr(list(play(damaged, method))[8].frame, clean[8].frame) for method in ("auto", "multiframe"))
    assert mended > copied + 3
