"""The scan for jumps."""
