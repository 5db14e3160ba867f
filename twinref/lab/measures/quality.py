"""How close the pictures were to the source."""

from statistics import fmean

from twinref.core.video.quality import worst_mean
from twinref.lab.measures.base import Measure

MEASURES = [
    Measure("mean_psnr", "Mean PSNR", "dB", 2, lambda run: fmean(run.psnrs)),
    Measure("worst_psnr", "Worst 5%", "dB", 2, lambda run: worst_mean(run.psnrs)),
    Measure("clean_psnr", "Without loss", "dB", 2, lambda run: fmean(frame.sent.clean_psnr for frame in run.frames)),
    Measure("mean_ssim", "Mean SSIM", "", 4, lambda run: fmean(frame.seen.ssim for frame in run.frames)),
]
