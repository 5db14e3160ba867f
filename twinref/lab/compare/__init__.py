"""twinref beside stock encoders, at equal bitrate and under the same losses."""
