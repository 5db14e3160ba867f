"""A file for each kind of source. `video.source.open_source` picks among them."""
