"""What systemd wants of a service of `Type=notify`. Outside one, all of this does nothing."""

import asyncio
import errno
import os
import socket
from contextlib import suppress

from streamvol.runners.daemon.storage.database import DiskFaultError
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.kafka.cluster import Unreachable
from streamvol_connectors.mqtt.faults import ConnectionLostError, LoginRefusedError

TRY_AGAIN_STATUS = os.EX_TEMPFAIL
"""The unit restarts on this status, and not on that of a mistake."""


def notify(state: str) -> None:
    """Send one datagram of sd_notify(3), and never wait."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)


async def feed_watchdog() -> None:
    """Run this on the daemon's own loop, so that it falls silent when that hangs."""
    interval_us, pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if interval_us.isdecimal() and int(interval_us) and os.environ.get("WATCHDOG_PID", pid) == pid:
        while True:
            notify("WATCHDOG=1")
            await asyncio.sleep(int(interval_us) / 3e6)


def should_restart_after(error: StreamvolError) -> bool:
    """Whether systemd runs us, and the fault may pass by itself: an absent broker, or a full disk."""
    may_pass = isinstance(error, ConnectionLostError | Unreachable | DiskFaultError)
    is_full = getattr(error.__cause__, "errno", None) == errno.ENOSPC
    return (
        "NOTIFY_SOCKET" in os.environ and (may_pass or is_full) and not isinstance(error, LoginRefusedError)
    )
