"""A lane for each alert rule, with a bar from each `raised` to its `cleared`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from streamvol.core.events import Alert
from streamvol.plots.canvas import PURPLE, label
from streamvol.plots.trading_time import TradingTime

_MARK = "#8c2d6b"


def episodes(alerts: Sequence[Alert], end_ns: int) -> dict[str, list[list[int]]]:
    """By rule, when one symbol's alerts were raised and cleared. One that still stands ends at `end_ns`."""
    spans: dict[str, list[list[int]]] = {}
    for alert in alerts:
        if alert.state == "raised":
            spans.setdefault(alert.rule, []).append([alert.time_ns, end_ns])
        elif alert.rule in spans:
            spans[alert.rule][-1][1] = alert.time_ns
    return dict(sorted(spans.items()))


def draw_alerts(axes: Axes, clock: TradingTime, spans: dict[str, list[list[int]]]) -> None:
    """A diamond marks each start, since minutes are too short to see in a month."""
    for lane, (rule, own) in enumerate(spans.items()):
        raised, cleared = (clock.position(times_ns) for times_ns in np.array(own).T)
        axes.hlines(np.full(len(own), lane), raised, cleared, color=PURPLE, linewidth=5)
        axes.plot(raised, np.full(len(own), lane), "D", color=_MARK, markersize=4, label=rule)
    axes.set_yticks(range(len(spans)), [f"{label(rule)} ({len(own):,})" for rule, own in spans.items()])
    axes.set_ylim(len(spans) - 0.3, -0.7)
    axes.tick_params(axis="y", length=0, labelcolor=_MARK)
    axes.set_title("Alerts", loc="left", fontsize=8.5, color=_MARK, pad=3)
