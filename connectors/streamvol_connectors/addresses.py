"""Addresses to listen on: reading them, writing them, and who can reach them."""

import errno
import ipaddress
import os
import re
from typing import NamedTuple

LOOPBACK = "127.0.0.1"

_ADDRESS = re.compile(r"(?:(?:\[(?P<ipv6>[\da-fA-F:.]+)\]|(?P<host>[\w.-]*)):)?(?P<port>\d{1,5})", re.ASCII)


class Address(NamedTuple):
    """Port 0 picks a free one."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str) -> Address | None:
    """`HOST:PORT`, or a bare port on loopback. None if `text` is neither."""
    match = _ADDRESS.fullmatch(text)
    if not match or int(match["port"]) > 0xFFFF:
        return None
    return Address(match["ipv6"] or match["host"] or LOOPBACK, int(match["port"]))


def is_loopback(host: str) -> bool:
    """Whether `host` can only mean this machine. Names are not looked up: their owners can repoint them."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def listening_fault(error: Exception) -> str:
    """Why a server could not listen, in a few words."""
    code = getattr(error, "errno", None) or 0
    if code == errno.EADDRINUSE:
        return "the port is in use"
    return os.strerror(code).lower() if code > 0 else "this machine has no such address"
