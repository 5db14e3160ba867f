"""FFmpeg and x264, through PyAV, as the independent decoder and encoder."""

import io
from fractions import Fraction

import av

from twinref.core.codec.nal import annexb, read_access_units
from twinref.core.video.convert import to_av


def ffmpeg_pictures(units):
    """The planes of each frame, given the NAL units of each. One must come out for each that goes in."""
    decoder = av.CodecContext.create("h264", "r")
    decoder.thread_count, decoder.options = 1, {"err_detect": "explode+bitstream+buffer"}
    pictures = []
    for nals in units:
        (picture,) = decoder.decode(av.Packet(annexb(nals)))
        pictures.append(picture.to_ndarray().tobytes())
    return pictures


def x264_units(frames, parameters="", profile="main", pixel_format="yuv420p", tune="zerolatency"):
    encoder = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height, encoder.pix_fmt = frames[0].width, frames[0].height, pixel_format
    encoder.time_base, encoder.thread_count = Fraction(1, 30), 1
    encoder.options = {"profile": profile, "tune": tune, "x264-params": parameters}
    packets = []
    for number, frame in enumerate(frames):
        picture = to_av(frame).reformat(format=pixel_format)
        picture.pts = number
        packets += encoder.encode(picture)
    return list(read_access_units(io.BytesIO(b"".join(map(bytes, packets + encoder.encode(None))))))
