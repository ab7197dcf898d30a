"""Remake the README's picture: python -m benchmarks.market_day FOLDER [FILE].

FOLDER holds the weeks of real ticks that docs/accuracy.md scores. The EWMA is the rival of `sv.evaluate`,
with the half-life that did best on that whole series at five minutes.
"""

import io
import sys
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from matplotlib.dates import DateFormatter, HourLocator
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from PIL import Image

import streamvol as sv
from streamvol.engine.engine import Engine
from streamvol.engine.rules import AlertRule
from streamvol.engine.settings import EngineSettings
from streamvol.plots.canvas import AMBER, BLUE, RED
from streamvol.studies.realised import RealisedFromTicks
from streamvol_connectors.source import TickBatch

NEW_YORK = "America/New_York"
# The series, its hours, the span shown in UTC, the zone of the axis, and the title.
SCENES = (
    (
        "eurusd_fxcm_2014-05",
        {"tz": NEW_YORK},
        ("2014-05-08T11:15", "2014-05-08T14:15"),
        "UTC",
        "News: EUR/USD on the ECB's day, 8 May 2014 (UTC)",
    ),
    (
        "ibm_trades_2013-10",
        {"calendar": "XNYS"},
        ("2013-10-11T13:30", "2013-10-11T16:30"),
        NEW_YORK,
        "An open: IBM, 11 October 2013 (New York)",
    ),
)


def draw(above, below, path, hours, span):
    ticks = pl.read_parquet(path)
    time_ns, price = ticks["time"].to_physical().to_numpy(), ticks["price"].to_numpy()
    settings = sv.SpotVolatility(**hours).settings
    engine = Engine(EngineSettings(settings, alerts=(AlertRule(name="fast", when="fast_move"),)))
    step = engine.take_ordered(TickBatch(path.stem, time_ns, price))
    start, end = np.array(span, "datetime64[ns]")

    def shown(times_ns):
        times = np.asarray(times_ns).astype("datetime64[ns]")
        keep = (start <= times) & (times <= end)
        return times[keep], keep

    times, keep = shown(step.estimates["time_ns"])
    estimates = step.estimates[keep]
    above.plot(times, estimates["price"], color="0.15", linewidth=0.8)
    flagged, keep = shown(step.jumps["detected_time_ns"])
    levels = price[step.jumps["detected_tick"][keep]]
    above.plot(flagged, levels, "o", color=RED, markerfacecolor="none", markersize=8, label="jump flagged")
    raised, _ = shown([alert.time_ns for _, alert in step.alerts if alert.state == "raised"])
    for number, time in enumerate(raised):
        above.axvline(
            time, color=RED, linewidth=0.7, linestyle=":", label=None if number else "fast move alert"
        )

    below.plot(times, estimates["volatility"], color=BLUE, linewidth=1.4, label="streamvol", zorder=3)
    below.plot(times, estimates["usual_volatility"], color=AMBER, linewidth=1.2, label="usual at this time")
    market = RealisedFromTicks(time_ns, price, settings.hours())
    verdict = sv.evaluate(time_ns, price, horizons_s=(300,), **hours).to_polars()
    half_life_s = verdict["ewma_half_life_s"].item()
    seconds_per_year = estimates["seconds_per_year"][-1]
    times, keep = shown(market.end_ns)
    ewma = np.sqrt(market.moving_average(half_life_s)[keep] * seconds_per_year)
    below.plot(times, ewma, color="0.35", linewidth=1.2, label=f"best EWMA ({half_life_s / 60:.0f} min)")
    starts = np.flatnonzero(keep)[:-1:60]
    realised = np.sqrt(market.variance_after(starts, 60) * seconds_per_year)
    left = market.end_ns[starts].astype("datetime64[ns]")
    below.bar(left, realised, np.timedelta64(300, "s"), align="edge", color="0.88", label="realised, 5 min")
    below.set_xlim(start - np.timedelta64(3, "m"), end)


if __name__ == "__main__":
    figure = Figure(figsize=(10, 4.3), dpi=120, layout="constrained")
    axes = figure.subplots(2, 2, sharex="col", height_ratios=(2, 3))
    for (above, below), (name, hours, span, zone, title) in zip(axes.T, SCENES, strict=True):
        draw(above, below, Path(sys.argv[1]) / f"{name}.parquet", hours, span)
        above.set_title(title, loc="left", fontsize=11)
        below.xaxis.set(major_locator=HourLocator(), major_formatter=DateFormatter("%H:%M", ZoneInfo(zone)))
        below.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        below.legend(frameon=False, fontsize=9, loc="upper right")
    axes[0, 0].legend(frameon=False, fontsize=9, loc="upper right")
    axes[0, 0].set_ylabel("price")
    axes[1, 0].set_ylabel("volatility a year")
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
    figure.savefig(png := io.BytesIO())
    target = sys.argv[2] if len(sys.argv) > 2 else Path(__file__).parents[1] / "docs/market-day.png"
    Image.open(png).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(target, optimize=True)
