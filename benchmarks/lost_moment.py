"""Draws the same lost moments as each contender shows them.

python -m benchmarks.lost_moment [OUT.jpg] [--point CLIP@KBPS] [--link NAME]
"""

from pathlib import Path

import numpy as np
from cyclopts import App
from matplotlib.figure import Figure

from benchmarks.inputs import DEFAULT_INPUTS, InputFlags, RatePoint
from benchmarks.links import MTU, RIVALS
from twinref.core.codec.settings import CodingSettings
from twinref.core.video.convert import to_rgb
from twinref.lab.compare.study import still
from twinref.lab.contenders import stock_contenders
from twinref.lab.contenders.schemes import prepared_for, twinref_contenders
from twinref.live.process import load_kernels

DAMAGE_DB = 3

app = App()


@app.default
def main(
    out: Path = Path("build/benchmarks/lost-moment.jpg"),
    *,
    point: str = "sample:bikes@600",
    link: str = "packets-10-8",
    inputs: InputFlags = DEFAULT_INPUTS,
) -> None:
    """The frames that are damaged for every contender are ranked by their best picture: the median, then the worst."""
    load_kernels()
    at = RatePoint.parse(point)
    clip, lossy = inputs.clip(at.clip), inputs.link(at, link, MTU)
    contenders = twinref_contenders(["adaptive"], prepared_for(lossy.loss, lossy.burst, CodingSettings()), lossy)
    contenders += [each for each in stock_contenders(lossy) if each.name in RIVALS or each.kind == "hybrid"]
    standings = [
        each for each in inputs.bench.standings(contenders, clip, at.kbps * 1000, lossy) if each.contender in contenders
    ]
    encodings = [each.setting.encode(clip, each.score.control, lossy) for each in standings]
    psnrs = np.array([[each.run(run).psnrs for run in range(len(lossy.patterns))] for each in encodings])
    damaged = (psnrs < psnrs.max(axis=1, keepdims=True) - DAMAGE_DB).all(axis=0)
    ranked = np.argwhere(damaged)[psnrs.max(axis=0)[damaged].argsort()].tolist()
    if not ranked:
        raise SystemExit("no frame is damaged for every contender: choose a worse link, or more runs")
    figure = Figure((10.5, 14 * clip.format.height / clip.format.width + 1.8), dpi=120, layout="constrained")
    moments = {"A typical loss": ranked[len(ranked) // 2], "The worst loss": ranked[0]}
    for part, (title, (run, frame)) in zip(figure.subfigures(2), moments.items(), strict=True):
        panels = [("source", next(clip.read(frame)))]
        for shown in (still(each, clip, lossy, run, frame) for each in standings):
            panels.append((f"{shown.name}: {shown.psnrs[frame]:.1f} dB", shown.picture))
        part.suptitle(f"{title}: frame {frame} of run {run + 1}", weight="bold")
        for axes, (label, picture) in zip(part.subplots(2, 3).flat, panels, strict=True):
            axes.imshow(to_rgb(picture, clip.format))
            axes.set_title(label, fontsize=10)
            axes.set_axis_off()
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out)
    print(f"{out}: {len(ranked)} frames are damaged for every contender")


if __name__ == "__main__":
    app()
