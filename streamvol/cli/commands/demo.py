"""`streamvol demo`: see it work, with nothing to set up."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamvol.cli.file_flags import FileFlags, load_ticks

_PLAY_SECONDS = 26


def demo(
    file: Annotated[
        Path | None, Argument(metavar="[FILE]", help="Ticks to play; by default, a simulated day.")
    ] = None,
    *,
    speed: Annotated[
        str | None, Option(metavar="1|60|max", help="Times market speed; by default it takes half a minute.")
    ] = None,
    http: Annotated[
        str, Option(metavar="HOST:PORT", help="Where to serve the dashboard; port 0 picks a free one.")
    ] = "127.0.0.1:0",
    keep: Annotated[
        bool | None,
        Option(
            "--keep/--no-keep", help="Keep the dashboard up until Ctrl-C; the default, except at --speed max."
        ),
    ] = None,
    files: FileFlags,
) -> None:
    """Play a day through a broker, the daemon and the dashboard, all in this process. Nothing is kept.

    The simulation learns three days of six shares, plays a fourth in half a minute, and goes on with a fifth
    at market speed.
    """
    from streamvol.cli.demo.day import recorded_day, simulated_day
    from streamvol.cli.demo.show import Show
    from streamvol.cli.watching import run_until_stopped
    from streamvol.runners.shared.settings import load_settings
    from streamvol_replay.clock import parse_speed

    # The settings of a real daemon must not lead the demo to its broker, state or recordings.
    for name in list(os.environ):
        if name.upper().startswith("STREAMVOL_") and not name.upper().startswith("STREAMVOL_HTTP_TOKEN"):
            del os.environ[name]

    multiple = None if speed is None else parse_speed(speed)
    day = recorded_day(file.name, load_ticks([file], files)) if file else simulated_day()
    if speed is None:
        multiple = max(1.0, float(f"{day.clock()[1][-1] / _PLAY_SECONDS:.2g}"))
    # The faster it plays, the more market time lies between the symbols' messages.
    day.settings["lateness_seconds"] = min(max(multiple or 600, 10), 600)
    settings = load_settings(
        name="demo",
        listen="127.0.0.1:0",
        http=http,
        durability="off",
        history_step_seconds=1,
        **day.settings,
    )
    run_until_stopped(Show(day, settings, multiple).run(keep=multiple is not None if keep is None else keep))
