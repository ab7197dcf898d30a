"""The streaming core: ticks in, estimates and jumps out. No I/O, no clock, no asyncio."""
