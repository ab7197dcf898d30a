"""Tables from many symbols' ticks or bars: point-in-time features, and each day's variance."""
