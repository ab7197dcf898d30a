"""Cleaning: bad prints, late ticks and gaps."""
