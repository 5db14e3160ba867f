"""A file for each kind of source. `twinref.core.video.source.open_source` picks among them."""
