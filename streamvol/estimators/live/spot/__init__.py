"""The spot variance in tick time: ring buffers, pre-averaged blocks and the wavelet thresholder."""
