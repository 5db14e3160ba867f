import io
from dataclasses import replace

import numpy as np
from PIL import Image

from twinref.core.video.convert import resize, to_rgb
from twinref.core.video.frame import Frame
from twinref.demo.page.pictures import MAX_WIDTH, render


def decoded(pictures):
    images = [np.asarray(Image.open(io.BytesIO(jpeg)), int) for jpeg in pictures.jpegs]
    return dict(zip((each["name"] for each in pictures.descriptions), images, strict=True))


def test_each_picture_goes_out_under_its_own_name_with_true_colours(outputs):
    frames = {"source": outputs[0].frame, "baseline": outputs[20].frame, "twinref": outputs[39].frame}
    twinref = replace(outputs[39], source=frames["source"])
    images = decoded(render(twinref, outputs[20], "none"))
    assert images.keys() == frames.keys()
    for name, frame in frames.items():
        assert np.abs(images[name] - to_rgb(frame)).mean() < 4


def test_the_error_overlay_is_red_only_where_the_picture_is_wrong(outputs):
    source = outputs[0].frame
    luma = source.y.copy()
    luma[32:64, 48:96] ^= 0x40
    image = decoded(render(replace(outputs[0], frame=Frame(luma, source.u, source.v)), None, "error"))["twinref"]
    red = image[..., 0] > image[..., 1] + 60
    assert red[34:62, 50:94].all()
    red[30:66, 46:98] = False
    assert not red.any()


def test_block_maps_go_out_only_for_their_overlay(outputs):
    assert render(outputs[0], None, "blocks").descriptions[-1]["blocks"] == outputs[0].blocks.ravel().tolist()
    assert "blocks" not in render(outputs[0], None, "none").descriptions[-1]


def test_a_large_picture_without_a_source_goes_out_alone_and_smaller(outputs):
    large = replace(outputs[0], frame=resize(outputs[0].frame, 1280, 720), source=None)
    assert {name: image.shape for name, image in decoded(render(large, None, "error")).items()} == {
        "twinref": (360, MAX_WIDTH, 3)
    }
