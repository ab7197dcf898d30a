"""Keeping passwords, tokens and keys out of text that people read."""

import re

SECRET_OPTION = re.compile(
    r"(?i)(?<![\w.-])([\w.-]*(?:passw|passphrase|secret|token|key|auth|signature|jaas)[\w.-]*=)"
    r"(?!VALUE\b)[^\s'\"]+"
)
"""Such as `sasl.password=x` or `?apiKey=x`."""

# One slash will do, since that is what is left of a URL that was taken for a path.
# A password may hold any character, so a login reaches to the last @ unless a port follows the host.
_URL = re.compile(
    r"(?i)\b(?P<scheme>[a-z][a-z\d+]{1,15})(?P<slashes>://?)(?=[^\s/])"
    r"(?P<login>[^\s:/\[]*:(?!\d{1,5}\b|PORT\b).*@|\S*@)?(?P<rest>[^\s'\"]*)"
)
_SERVERS = re.compile(r"(?i)(?:,?(?:\[[\da-f:.]+\]|[\w.-]+)(?::(?:\d{1,5}|PORT)\b)?)*")
# Elsewhere, as in slack://TOKEN/..., the host's place may hold a token.
_SCHEMES_WITH_HOSTS = re.compile(r"(?i)mqtts?|wss?|https?|kafka|tcp|tls")
_BARE_LOGIN = re.compile(r"(?<![\w.%+-])[\w.%+-]+:(?!/)[^\s\"]+@")


def redact(text: str) -> str:
    """`text` with each URL cut down to its scheme, host and port, and without logins and secret options."""
    return SECRET_OPTION.sub(r"\1***", _BARE_LOGIN.sub("***@", _URL.sub(_public_part, text)))


def _public_part(url: re.Match[str]) -> str:
    rest = url["rest"].rstrip(".,;:)/")
    servers = _SERVERS.match(rest) if _SCHEMES_WITH_HOSTS.fullmatch(url["scheme"]) else None
    shown = servers[0] if servers else ""
    hidden = "" if shown == rest else "/***" if shown else "***"
    login, punctuation = "***@" if url["login"] else "", url["rest"][len(rest) :]
    return f"{url['scheme']}{url['slashes']}{login}{shown}{hidden}{punctuation}"
