"""The daemon's log, on standard error: lines of text, or one JSON object a line."""

import json
import logging
import time

from streamvol.runners.shared.settings import Settings
from streamvol_connectors.redaction import redact

_OUR_LOGGERS = ("streamvol", "streamvol_connectors", "streamvol_replay")


class _TextFormatter(logging.Formatter):
    default_time_format = "%Y-%m-%dT%H:%M:%S"
    default_msec_format = "%s.%03dZ"
    converter = staticmethod(time.gmtime)

    def format(self, record: logging.LogRecord) -> str:
        return redact(super().format(record))


class _JsonFormatter(_TextFormatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": self.formatTime(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": redact(record.getMessage()),
        }
        if record.exc_info:
            line["exception"] = redact(self.formatException(record.exc_info))
        return json.dumps(line)


def start_logging(settings: Settings) -> None:
    """Log as the settings say, unless the program has set logging up itself."""
    if logging.root.handlers:
        return
    handler = logging.StreamHandler()
    as_json = settings.log_format == "json"
    handler.setFormatter(
        _JsonFormatter() if as_json else _TextFormatter("%(asctime)s %(levelname)s %(message)s")
    )
    logging.root.addHandler(handler)
    logging.captureWarnings(True)
    set_log_level(settings)


def set_log_level(settings: Settings) -> None:
    if not any(isinstance(handler.formatter, _TextFormatter) for handler in logging.root.handlers):
        return
    # Other packages stay at warnings: their debug lines can hold packets, and packets can hold passwords.
    for name in _OUR_LOGGERS:
        logging.getLogger(name).setLevel(settings.log_level.upper())
