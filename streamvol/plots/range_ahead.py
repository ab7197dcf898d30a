"""A close-up of the last stretch of a series, and of what is expected beyond it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from streamvol.core.durations import format_duration
from streamvol.core.events import Forecast
from streamvol.plots.canvas import BLUE, GREEN, INK, MUTED
from streamvol.plots.panels import Chart, draw_band, draw_price, draw_usual, per_cent
from streamvol.plots.trading_time import TradingTime

_CONE_POINTS = 120


def newest_forecasts(forecasts: Sequence[Forecast]) -> list[Forecast]:
    """Those that were made last, by horizon. None if they expect no move, as when the market has closed."""
    newest_ns = max((each.time_ns for each in forecasts), default=0)
    ahead = sorted((each for each in forecasts if each.time_ns == newest_ns), key=lambda each: each.horizon_s)
    return ahead if ahead and ahead[-1].move_99 > 0 else []


def draw_range_ahead(above: Axes, below: Axes, chart: Chart, ahead: Sequence[Forecast]) -> None:
    """As much past as future. Above, the cone of prices; below, the mean volatility up to each horizon."""
    now_ns, longest_s = ahead[0].time_ns, ahead[-1].horizon_s
    past = chart.around(now_ns - round(longest_s * 1e9), now_ns)
    clock = TradingTime([np.r_[past.time_ns, max(now_ns, past.time_ns[-1])]])
    now = float(clock.closes[-1])
    draw_price(above, clock, past.time_ns, past.price, INK, "")
    draw_band(below, clock, past.time_ns, past.volatility, past.low, past.high, BLUE, "")
    draw_usual(below, clock, past)

    horizons_s = np.array([each.horizon_s for each in ahead])
    seconds = longest_s * np.linspace(0, 1, _CONE_POINTS) ** 2
    for share, moves in (("99%", [f.move_99 for f in ahead]), ("95%", [f.move_95 for f in ahead])):
        # Between horizons it is the square of a move that grows evenly.
        move = np.sqrt(np.interp(seconds, [0, *horizons_s], np.square([0, *moves])))
        low, high = past.price[-1] * np.exp(-move), past.price[-1] * np.exp(move)
        above.fill_between(now + seconds, low, high, color=GREEN, alpha=0.2, linewidth=0, label=share)
        above.text(
            now + longest_s,
            (high if share == "99%" else low)[-1],
            f"{share}: ±{1e4 * moves[-1]:,.{int(moves[-1] < 1e-3)}f} bp ",
            ha="right",
            va="bottom",
            fontsize=8,
        )
    expected = [each.volatility for each in ahead]
    marker = "o" if len(ahead) < 5 else ""
    below.plot(now + horizons_s, expected, marker=marker, markersize=3, color=GREEN, label="Forecast")

    span = format_duration(longest_s)
    above.set_title(f"Range of the next {span}", loc="left", fontsize=9, color=MUTED, pad=7)
    above.margins(y=0.12)
    below.set_ylim(0, 1.1 * below.dataLim.y1 or 0.01)
    below.yaxis.set_major_formatter(per_cent)
    below.set_xticks([now - longest_s, now, now + longest_s], [f"−{span}", "last tick", f"+{span}"])
    below.set_xlim(now - longest_s, now + longest_s)
    for axes in (above, below):
        axes.axvline(now, color=MUTED, linewidth=0.6)
