"""Many symbols and pairs: messages in, events out. No I/O and no clock."""
