"""Which addresses a server may listen on without credentials."""

import ipaddress


def is_loopback(host: str) -> bool:
    """Whether `host` can only mean this machine. Names are not looked up: their owners can repoint them."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
