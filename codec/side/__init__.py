"""Side information, which rides in SEI messages that other decoders skip. docs/stream-format.md has the layout."""
