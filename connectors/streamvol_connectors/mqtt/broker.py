"""Where a broker is, and how to log in to it."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from streamvol_connectors.addresses import Address
from streamvol_connectors.errors import InputError
from streamvol_connectors.exposure import check_exposure

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_ENVIRONMENT = "STREAMVOL_BROKER_"


@dataclass(frozen=True, slots=True)
class Broker:
    """An MQTT broker's address and our credentials. Neither `str` nor `repr` shows a secret."""

    host: str = "127.0.0.1"
    port: int = _PORTS["mqtt"]
    tls: bool = False
    username: str | None = field(default=None, repr=False)
    """Some brokers take a token here."""
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    """Who may vouch for the broker; by default, the system's authorities."""
    cert_file: Path | None = None
    key_file: Path | None = None
    key_password: str | None = field(default=None, repr=False)
    keepalive_seconds: int = 15
    """A connection that died without a word is given up within twice this time."""

    def __post_init__(self) -> None:
        if self.password is not None and not self.username:
            raise InputError(f"a broker password needs a user name: set {_ENVIRONMENT}USERNAME")
        if self.key_file and not self.cert_file:
            raise InputError(f"a client key needs its certificate: set {_ENVIRONMENT}CERT_FILE")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise InputError(f"certificates were given, but {self} is not encrypted: use mqtts://")
        if not 1 <= self.keepalive_seconds <= 0xFFFF:
            raise InputError(f"keepalive_seconds must be from 1 to 65535, not {self.keepalive_seconds}")
        self.tls_context()

    @classmethod
    def from_url(
        cls,
        url: str,
        *,
        username: str | None = None,
        password_file: Path | None = None,
        ca_file: Path | None = None,
        cert_file: Path | None = None,
        key_file: Path | None = None,
        keepalive_seconds: int = 15,
        trusted_network: bool | None = None,
    ) -> Self:
        """Read `mqtt://[USER@]HOST[:PORT]` or `mqtts://...`.

        What neither the URL nor an argument gives comes from the environment: STREAMVOL_BROKER_ and
        USERNAME, PASSWORD, PASSWORD_FILE, CA_FILE, CERT_FILE, KEY_FILE or KEY_PASSWORD.
        Without TLS a password stays on this machine, unless `trusted_network` allows more.
        """
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            host, port = parts.hostname, _PORTS[parts.scheme] if parts.port is None else parts.port
            if not host or not port or parts.path.strip("/") or parts.query or parts.fragment:
                raise ValueError
            host.encode("idna")
        except (ValueError, KeyError):
            # A URL that cannot be split may have a password anywhere in it, so it is not quoted.
            raise InputError(
                "the broker's URL must look like mqtt://HOST:PORT or mqtts://HOST:PORT"
            ) from None
        broker = cls(
            host,
            port,
            tls=parts.scheme == "mqtts",
            username=unquote(parts.username or "") or username or _variable("USERNAME"),
            password=unquote(parts.password or "") or read_password(password_file),
            ca_file=ca_file or _path("CA_FILE"),
            cert_file=cert_file or _path("CERT_FILE"),
            key_file=key_file or _path("KEY_FILE"),
            key_password=_variable("KEY_PASSWORD"),
            keepalive_seconds=keepalive_seconds,
        )
        if broker.password and not broker.tls:
            risk = f"the password would go to {broker} unencrypted"
            check_exposure([host], risk, "use mqtts://", trusted_network)
        return broker

    @property
    def url(self) -> str:
        """The address without credentials."""
        return f"{'mqtts' if self.tls else 'mqtt'}://{Address(self.host, self.port)}"

    def __str__(self) -> str:
        return self.url

    def tls_context(self) -> ssl.SSLContext | None:
        """Read the certificates afresh, so that renewed ones take effect at the next connection."""
        if not self.tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(f"cannot use the CA file {self.ca_file}: {_why(error)}") from None
        if self.cert_file:
            try:
                # Given no password at all, OpenSSL would stop and ask for one on the terminal.
                context.load_cert_chain(self.cert_file, self.key_file, self.key_password or "")
            except OSError as error:
                hint = f"; for an encrypted key set {_ENVIRONMENT}KEY_PASSWORD"
                why = _why(error) + (hint if isinstance(error, ssl.SSLError) else "")
                raise InputError(
                    f"cannot use the certificate file and key file of the client: {why}"
                ) from None
        return context


def read_password(file: Path | None = None, what: str = "password") -> str | None:
    """The first line of `file`, or else the password that the environment holds or points to."""
    if file is None and (password := _variable("PASSWORD")):
        return password
    if (file := file or _path("PASSWORD_FILE")) is None:
        return None
    # The file goes unnamed, in case the secret itself was written in place of its path.
    try:
        password = file.read_text("utf-8-sig").partition("\n")[0]
    except OSError as error:
        raise InputError(f"cannot read the {what} file: {error.strerror}; check its path") from None
    except UnicodeError:
        raise InputError(f"the {what} file {file} must be UTF-8 text") from None
    if not password:
        raise InputError(f"the {what} file {file} is empty: put the {what} on its first line")
    return password


def _variable(name: str) -> str | None:
    return os.environ.get(_ENVIRONMENT + name) or None


def _path(name: str) -> Path | None:
    return Path(value) if (value := _variable(name)) else None


def _why(error: OSError) -> str:
    return (
        "it is not valid PEM, or does not match" if isinstance(error, ssl.SSLError) else str(error.strerror)
    )
