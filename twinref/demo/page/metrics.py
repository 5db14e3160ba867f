"""What the page tells Prometheus: the ordinary stream's figures, and its own load."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from twinref.core.channel.instruments import Instruments


class PageMetrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        new = Instruments("twinref_page", self.registry)
        self.baseline_psnr = new(
            Histogram,
            "baseline_frame_psnr_db",
            "Luma PSNR of the ordinary stream's pictures.",
            buckets=range(15, 55, 5),
        )
        self.baseline_bytes = new(Counter, "baseline_bytes", "Bytes coded for the ordinary stream.")
        self.skipped_frames = new(Counter, "skipped_frames", "Pictures that the page left out to keep up.")
        self.viewers = new(Gauge, "viewers", "Browsers that are watching.")
