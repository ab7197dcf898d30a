"""`streamvol notify`: a test message for each receiver of alerts."""

from pathlib import Path
from typing import Annotated

from typer import Option

from streamvol_connectors.errors import InputError, StreamvolError, check_choice


def notify(
    config: Annotated[Path | None, Option(metavar="FILE", help="Settings with [[alerts]] tables.")] = None,
    rule: Annotated[str | None, Option(metavar="NAME", help="Only this alert's receivers.")] = None,
) -> None:
    """Send a test message to each receiver of alerts.

    Real alerts go as digests: once none has come for 3 s, or 15 s after the first, and never within 15 s of
    the digest before. A try fails after 30 s without an answer. After nine tries over five minutes, the
    message is logged and given up; its alerts stay in the history. After a restart the daemon sends each
    receiver what it lacks, of the newest 100,000 alerts. A Kafka worker stores no such progress.

    Slack, Telegram, mail and webhooks get symbols as plain text. For other services, characters that could be
    markup or a mention are percent-encoded.
    """
    from streamvol.runners.shared.notify.receivers import open_receivers
    from streamvol.runners.shared.settings import load_settings

    settings = load_settings(config)
    if rule is not None and settings.alerts:
        check_choice("--rule", rule, [table.name for table in settings.alerts])
    if not (receivers := open_receivers(settings, rule)):
        raise InputError("nobody is notified: give --config a file whose [[alerts]] have `notify` URLs")
    failures = 0
    for receiver in receivers:
        body = f"This is a test. You are told of: {', '.join(map(receiver.as_text, sorted(receiver.rules)))}."
        taken = receiver.send(f"streamvol {settings.name}: test", body)
        print(f"{receiver.label}: {'sent' if taken else 'failed'}")
        failures += not taken
    if failures:
        raise StreamvolError(
            f"{failures} of {len(receivers)} receivers did not take it: check the URL and the network"
        )
