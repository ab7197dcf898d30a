"""Studies of past ticks, and simulated ticks to study."""
