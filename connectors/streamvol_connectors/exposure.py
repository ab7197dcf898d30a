"""The one rule for what would be unprotected beyond this machine: it needs the setting `trusted_network`."""

import os
from collections.abc import Iterable

from streamvol_connectors.addresses import is_loopback
from streamvol_connectors.errors import InputError

_VARIABLE = "STREAMVOL_TRUSTED_NETWORK"
_TRUE = ("1", "true", "t", "yes", "y", "on")  # as the settings read it


def check_exposure(hosts: Iterable[str], risk: str, remedy: str, trusted_network: bool | None) -> None:
    """Raise `InputError` with `risk` and `remedy`, unless all `hosts` are loopback or the network is trusted.

    A command that has no settings passes None, and the environment then tells.
    """
    if trusted_network is None:
        trusted_network = os.environ.get(_VARIABLE, "").lower() in _TRUE
    if not (trusted_network or all(map(is_loopback, hosts))):
        raise InputError(f"{risk}: {remedy}, or set {_VARIABLE}=true if you trust everyone on the network")
