"""Where messages go. A URL is a secret: it is never logged, shown, or quoted in an error."""

import hashlib
import logging
import os
import re
from collections.abc import Sequence
from statistics import fmean
from typing import Any
from urllib.parse import quote

from streamvol.runners.shared.settings import Settings
from streamvol_connectors.errors import InputError
from streamvol_connectors.exposure import check_exposure

ANSWER_SECONDS = 30
"""How long a service may be silent before a try has failed."""

# These show text as it is, or Apprise escapes it for them. Other services may render Markdown or mentions.
_LITERAL_SCHEMES = re.compile(r"(jsons?|xmls?|forms?|mailtos?|slack|tgram)://|https://hooks\.slack\.com/")
_MARKUP = re.compile(r"[^\w .,:/=+^-]|(?<![^\W_])_|_(?![^\W_])|(?<=:)/(?=/)")


class Receiver:
    """One Apprise URL, and the names of the rules that notify it. Its `label` and `key` are no secrets."""

    def __init__(self, url: str, place: str, trusted_network: bool) -> None:
        try:
            import apprise
        except ImportError:
            raise InputError("`notify` needs Apprise: pip install 'streamvol[notify]'") from None
        logging.getLogger("apprise").disabled = True  # these two quote URLs
        logging.getLogger("urllib3").setLevel(logging.CRITICAL)
        # With a deadline Apprise would send from threads of its own, for which the process waits as it ends.
        asset = apprise.AppriseAsset(async_mode=False, app_id="streamvol", service_timeout=0)
        self._apprise = apprise.Apprise(asset=asset)
        service = apprise.Apprise.instantiate(url, asset=asset)
        if service is None:
            raise InputError(f"{place} is not a URL that Apprise can use: see docs/alerts.md#notifications")
        if host := _host_reached_in_clear(service):
            risk = f"{place} would send its password or token unencrypted"
            check_exposure([host], risk, "use the service's scheme that ends in s", trusted_network)
        if service.overflow_mode == apprise.OverflowMode.UPSTREAM:  # The service would refuse a long message.
            service.overflow_mode = apprise.OverflowMode.SPLIT
        if service.socket_read_timeout == apprise.URLBase.socket_read_timeout:
            service.socket_read_timeout = ANSWER_SECONDS
        self._apprise.add(service)
        self._service, service.retry = service, 0
        self.has_many_targets = len(service) > 1
        self._literal = bool(_LITERAL_SCHEMES.match(url))
        self.url = url
        self.key = hashlib.scrypt(url.encode(), salt=b"streamvol", n=2**12, r=8, p=1, dklen=8).hex()
        self.label = f"{place} ({service.service_name})"
        self.rules: set[str] = set()

    def as_text(self, name: str) -> str:
        """Percent-encode what the service could take for markup, a link or a mention."""
        if self._literal:
            return name
        return _MARKUP.sub(lambda mark: {"_": "%5F", "~": "%7E"}.get(mark[0], quote(mark[0], safe="")), name)

    def send(
        self, title: str, body: str, *, warning: bool = False, retry_seconds: Sequence[float] = ()
    ) -> bool:
        """Wait for the service, and return whether all its targets took the message.

        Those that did not get a try more for each of `retry_seconds`, at even pauses.
        """
        self._service.retry = len(retry_seconds)
        self._service.wait = fmean(retry_seconds or [0])
        kind = "warning" if warning else "info"
        return bool(self._apprise.notify(body, title, kind, body_format="text"))


def _host_reached_in_clear(service: Any) -> str | None:
    """Where a service would send a secret without TLS, if anywhere. Apprise knows which parts are secret."""
    is_plain = service.protocol and service.secure_protocol and not service.secure
    if is_plain or getattr(service, "secure_mode", None) == "insecure":
        host: str = getattr(service, "smtp_host", None) or service.host
        return host.strip("[]") if service.url(privacy=True) != service.url() else None
    return None


def open_receivers(settings: Settings, rule: str | None = None) -> list[Receiver]:
    """One receiver for each distinct URL, of all rules or of one. Nothing is sent.

    Raises `InputError` for a URL that is unusable.
    """
    receivers: dict[str, Receiver] = {}
    for table in (table for table in settings.alerts if rule in (None, table.name)):
        for number, secret in enumerate(table.notify, 1):
            place = f"receiver {number} of the alert {table.name}"
            url = _resolve(secret.get_secret_value().strip(), place)
            if url not in receivers:
                receivers[url] = Receiver(url, place, settings.trusted_network)
            receivers[url].rules.add(table.name)
    return list(receivers.values())


def _resolve(url: str, place: str) -> str:
    """`$NAME` stands for that environment variable, so that the settings file need hold no secret."""
    if not re.fullmatch(r"\$\w+", url):
        return url
    if not (found := os.environ.get(url[1:], "").strip()):
        raise InputError(f"{place} is {url}, which is not set in the environment")
    return found
