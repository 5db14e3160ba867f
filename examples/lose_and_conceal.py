"""Sends one clip through the same losses with three schemes, at one bitrate.

python examples/lose_and_conceal.py [SOURCE]
"""

import sys
from statistics import fmean

import twinref

source = sys.argv[1] if len(sys.argv) > 1 else "scene:qcif"

for scheme in ("single", "2hmcp", "adaptive"):
    sent = twinref.encode(source, scheme=scheme, bitrate="256k")
    received = twinref.channel(sent, loss="10%", burst=2, seed=1)
    pairs = zip(twinref.open_source(source), twinref.decode(received), strict=True)
    quality = fmean(twinref.psnr(original, picture.frame) for original, picture in pairs)
    print(f"{scheme}: {quality:.2f} dB at {sent.bitrate / 1000:.0f} kb/s")
