"""Many symbols: messages in, events out. No I/O and no clock."""
