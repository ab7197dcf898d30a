"""Who may ask: a token beyond loopback, and a local Host header on it."""

import hmac
import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from streamvol.runners.shared.settings import Settings
from streamvol_connectors.addresses import is_loopback
from streamvol_connectors.errors import InputError
from streamvol_connectors.mqtt.broker import read_password

if TYPE_CHECKING:  # aiohttp is slow to import, and the settings are checked without it
    from aiohttp import web

_HOST_HEADER = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>[^:]+))(?::\d*)?")


@dataclass(frozen=True)
class Access:
    """The rules for a server that listens on `host`."""

    host: str
    token: str | None = field(repr=False)

    def __post_init__(self) -> None:
        if not self.token and not is_loopback(self.host):
            raise InputError(
                f"HTTP on {self.host!r} would be open to other machines: "
                "set STREAMVOL_HTTP_TOKEN or http_token_file, or listen on 127.0.0.1"
            )

    def allows_host(self, request: "web.Request") -> bool:
        """Refuse another site's page whose name has been pointed at 127.0.0.1 (DNS rebinding)."""
        if not is_loopback(self.host):
            return True
        # Any port passes, so that SSH tunnels work. No browser leaves the header out.
        match = _HOST_HEADER.fullmatch(request.headers.get("Host", "localhost"))
        return match is not None and is_loopback(match["ipv6"] or match["name"])

    def has_token(self, request: "web.Request") -> bool:
        """Whether the request carries the token, or none is needed."""
        if not self.token:
            return True
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        offered = bearer.strip() if scheme.lower() == "bearer" else request.query.get("token", "")
        return hmac.compare_digest(
            offered.encode(errors="surrogateescape"), self.token.encode(errors="surrogateescape")
        )


def http_token(settings: Settings) -> str | None:
    """Raises `InputError` if the token cannot be read, or if `settings.http` needs one and there is none."""
    token = settings.http_token.get_secret_value() if settings.http_token else None
    if settings.http_token_file:
        token = read_password(settings.http_token_file, "token")
    return Access(settings.http.host, token).token if settings.http else token
