"""Adds a concealment method and compares it with built-in ones.

python examples/own_concealment.py [SOURCE]
"""

import sys
from statistics import fmean

import numpy as np

import twinref


class Pan(twinref.Concealment):
    """Assumes that the whole picture keeps moving as most of it did in the frame before."""

    def conceal(self, scene):
        vectors, known = twinref.motion_per_frame(scene.past[0].macroblocks)
        if known.any():
            pan = np.rint(np.median(vectors[known], axis=0))
            scene.frame.invent(scene.frame.missing, (pan, 1))
        return scene.reconstruct()


twinref.register_concealment("pan", Pan)

source = sys.argv[1] if len(sys.argv) > 1 else "scene:qcif"
originals = list(twinref.open_source(source))
sent = twinref.encode(source, scheme="single", qp=28, gop=30)
runs = [twinref.channel(sent, loss="5%", burst=2, seed=seed) for seed in range(3)]

for method in ("copy", "pan", "auto"):
    pairs = (pair for received in runs for pair in zip(originals, twinref.decode(received, method), strict=True))
    print(f"{method}: {fmean(twinref.psnr(original, picture.frame) for original, picture in pairs):.2f} dB")
