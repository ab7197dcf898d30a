"""A column that gives each row's offset from UTC, or its zone."""

import re
from functools import lru_cache
from zoneinfo import available_timezones

import polars as pl

from streamvol_connectors.times import NS_PER_SECOND
from streamvol_replay.values.stamps import ZONE_HOURS
from streamvol_replay.values.zones import wall_offsets

_MAX_SECONDS = 14 * 3600
_QUARTER_HOUR = 900


def are_offsets(cells: pl.Series) -> bool:
    """Whether every cell that is not blank is an offset or a zone."""
    texts = cells.drop_nulls().cast(pl.String).unique()
    return 0 < len(texts) < 30 and all(_seconds(text) is not None or _is_zone(text) for text in texts)


def offsets_ns(cells: pl.Series, wall_ns: pl.Series) -> pl.Series:
    """Each row's offset, or null. In the hour that the clocks repeat, a zone's name gives the first."""
    cells = cells.cast(pl.String)
    texts = cells.drop_nulls().unique()
    seconds = pl.Series([_seconds(text) for text in texts], dtype=pl.Int64)
    offsets = cells.replace_strict(texts, seconds, default=None).cast(pl.Int64) * NS_PER_SECOND
    for zone in filter(_is_zone, texts):
        offsets = wall_offsets(wall_ns, zone.strip())[0].zip_with(cells.eq_missing(zone), offsets)
    return offsets


def _seconds(text: str) -> int | None:
    """A bare number is in the largest unit in which it can be an offset: hours, minutes, seconds or ms."""
    text = text.strip().lower().replace("−", "-")
    if text in ZONE_HOURS or text in ("z", "utc", "gmt"):
        return ZONE_HOURS.get(text, 0) * 3600
    text = re.sub(r"^(utc|gmt) ?", "", text)
    if match := re.fullmatch(r"([+-]?)(\d\d?):(\d\d)(?::00)?|([+-])([01]\d)([034][05])", text):
        sign, hours, minutes = match.groups()[:3] if match[2] else match.groups()[3:]
        readings = [int(f"{sign}1") * (int(hours) * 60 + int(minutes)) * 60.0]
    elif re.fullmatch(r"[+-]?\d{1,8}([.,]\d+)?", text):
        readings = [float(text.replace(",", ".")) * unit for unit in (3600, 60, 1, 0.001)]
    else:
        return None
    fitting = (each for each in readings if abs(each) <= _MAX_SECONDS and round(each, 3) % _QUARTER_HOUR == 0)
    return next(map(round, fitting), None)


@lru_cache(maxsize=256)
def _is_zone(text: str) -> bool:
    return "/" in text and text.strip() in available_timezones()
