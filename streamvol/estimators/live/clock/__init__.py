"""Memory in clock time: levels and the time of day."""
