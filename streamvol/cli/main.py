"""The `streamvol` program: finds the command, and turns a user's mistake into one line."""

import atexit
import gc
import os
import sys
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from streamvol.cli.groups import expand_groups
from streamvol.core.version import VERSION
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.redaction import redact

COMMANDS = (
    *("demo", "run", "state", "notify", "replay", "subscribe", "worker", "forward"),
    *("estimate", "covolatility", "events", "signature", "evaluate", "simulate", "inspect", "backfill"),
    *("features", "daily", "risk", "compile"),
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"streamvol {VERSION}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Live spot volatility and jump flags from tick data. Start with: streamvol demo"""


def build_app(names: tuple[str, ...]) -> typer.Typer:
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in names:
        app.command(name)(expand_groups(getattr(import_module(f"streamvol.cli.commands.{name}"), name)))
    return app


def _fail(message: str) -> NoReturn:
    print("streamvol:", redact(" ".join(message.splitlines())), file=sys.stderr)
    sys.exit(2)


def main() -> None:
    """Run the command that `sys.argv` names."""
    atexit.register(gc.freeze)  # or Python would spend up to a second collecting numba's objects as it ends
    arguments = sys.argv[1:] or ["--help"]
    named = (arguments[0],) if arguments[0] in COMMANDS else ()
    if arguments[0] in ("run", "worker"):
        # Before numpy loads. On a busy machine a book's threads wait for each other, and ticks for them.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        status = build_app(named or COMMANDS)(arguments, prog_name="streamvol", standalone_mode=False)
        sys.stdout.flush()
    except StreamvolError as error:
        _fail(str(error))
    except BrokenPipeError:
        # The reader has left, as `head` does; Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    except Exception as error:
        # typer does not export the class of its usage errors.
        if not hasattr(error, "format_message"):
            raise
        message = error.format_message()
        stop = "" if message.endswith((".", "?", "?)")) else "."
        _fail(f"{message}{stop} See: streamvol {' '.join((*named, '--help'))}")
    sys.exit(status)
