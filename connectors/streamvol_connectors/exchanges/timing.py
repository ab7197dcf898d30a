"""How long a feed waits for each thing."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Timing:
    """A feed's patience, in seconds. The defaults are within the limits of every venue."""

    between_requests: float = 0.35
    between_connections: float = 1.0
    between_pings: float = 10.0
    between_renewals: float = 30.0
    """How often it looks for symbols whose streams have died, and the least silence that counts."""
    between_mappings: float = 3600.0
    """How often Databento is asked which contract a continuous symbol stands for."""
    login: float = 5.0
    """Databento's client would wait 30 s for the greeting of a gateway that has hung up."""
    without_frames: float = 25.0
    without_trades: float = 600.0
    """A venue can go on answering pings on a connection whose subscription has died."""
    first_retry: float = 0.5
    longest_retry: float = 30.0
    settled: float = 60.0
    """By this age a connection has proved sound, and a symbol without a trade may be misspelt."""
