"""Ticks as plain lines, on standard input or over TCP."""
