"""FFmpeg and x264 through PyAV, and OpenH264 through GStreamer, as independent decoders and encoders."""

import io
import shutil
import subprocess
import tempfile
from fractions import Fraction

import av
import pytest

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


def _through_openh264(data, pipeline):
    if not shutil.which("gst-inspect-1.0") or subprocess.call(["gst-inspect-1.0", "--exists", "openh264dec"]):
        pytest.skip("needs GStreamer with its OpenH264 plug-in")
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        command = ["gst-launch-1.0", "-q", "filesrc", f"location={file.name}", "!", *pipeline.split(), "!", "fdsink"]
        return subprocess.check_output(command, timeout=60)


def openh264_units(frames, options=""):
    raw = f"rawvideoparse format=i420 width={frames[0].width} height={frames[0].height} framerate=30/1"
    data = _through_openh264(b"".join(frame.tobytes() for frame in frames), f"{raw} ! openh264enc {options}")
    return list(read_access_units(io.BytesIO(data)))


def openh264_pictures(units):
    """The planes of all frames, joined. The width must be a multiple of 8, or GStreamer pads the rows."""
    return _through_openh264(b"".join(map(annexb, units)), "h264parse ! openh264dec ! video/x-raw,format=I420")
