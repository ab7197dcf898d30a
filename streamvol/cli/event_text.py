"""Events in words, for people."""

import math

from streamvol.core.book_events import Risk
from streamvol.core.events import Alert, Estimate, Forecast, Jump
from streamvol.core.tables import counted, printable
from streamvol.protocol.encoding import Event
from streamvol_connectors.times import format_rfc3339

_ALERT_UNITS = {
    "volatility": "{:,.1%}",
    "volatility_ratio": "{:,.1f} x usual",
    "jump": "{:,.1f} bp",
    "fast_move": "{:,.1f} sd",
    "stale": "{:,.0f} s",
    "loss_99": "{:,.0f}",
    "release": "{:,.0f} min",
}


def line(event: Event | Risk) -> str:
    """The event on one line that is safe to print."""
    if isinstance(event, Estimate):
        subject = event.symbol
        news = (
            f"volatility {percent(event.volatility)} ({band(event)})  price {price(event.price)}  "
            f"year {year(event)}"
        )
    elif isinstance(event, Jump):
        subject = event.symbol
        news = (
            f"jump {basis_points(event.size)}  score {abs(event.score):.1f}  "
            f"flagged in {counted(event.detected_tick - event.tick, 'tick')}"
        )
    elif isinstance(event, Forecast):
        subject = event.symbol
        news = f"{ahead(event)}: volatility {percent(event.volatility)}  95% within {move(event)}"
    elif isinstance(event, Alert):
        subject = event.symbol
        value, level = (_ALERT_UNITS.get(event.when, "{:g}").format(x) for x in (event.value, event.above))
        news = f"alert {printable(event.rule)} {event.state}: {printable(event.when)} {value} (level {level})"
    elif isinstance(event, Risk):
        subject = f"book:{event.book}"
        news = f"next {span(event.horizon_s)}: 95% loss {event.loss_95:,.0f}  99% loss {event.loss_99:,.0f}"
        news += f"  {counted(len(event.unpriced), 'position')} unpriced" if event.unpriced else ""
    else:
        subject = f"{event.symbol_a} ~ {event.symbol_b}"
        news = f"correlation {event.correlation:+.2f}  beta {event.beta:.2f}"
    if isinstance(event, Jump | Alert) and event.release:
        news += f"  {printable(event.release)}"
    if isinstance(event, Alert) and event.release_time_ns:
        news += f" at {moment(event.release_time_ns)[11:16]}"
    return f"{moment(event.time_ns)} UTC  {printable(subject)}  {news}"


def moment(time_ns: int) -> str:
    """UTC, to the second."""
    return format_rfc3339(time_ns)[:19].replace("T", " ")


def percent(volatility: float) -> str:
    return f"{volatility:,.{1 if volatility < 10 else 0}%}"


def band(estimate: Estimate) -> str:
    return f"{percent(estimate.volatility_low)[:-1]}-{percent(estimate.volatility_high)}"


def year(estimate: Estimate) -> str:
    """The trading hours by which it is annualised."""
    return f"{estimate.seconds_per_year / 3_600:,.0f} h"


def span(seconds: float) -> str:
    """In the largest unit that leaves a whole number."""
    for unit, length in (("h", 3_600), ("min", 60)):
        if seconds % length == 0:
            return f"{seconds / length:g} {unit}"
    return f"{seconds:g} s"


def ahead(forecast: Forecast) -> str:
    return "to the close" if forecast.to_close else f"next {span(forecast.horizon_s)}"


def move(forecast: Forecast) -> str:
    return f"±{forecast.move_95 * 1e4:,.1f} bp"


def basis_points(log_return: float) -> str:
    return f"{log_return * 1e4:+,.1f} bp"


def price(value: float) -> str:
    """Six significant digits, cents at least, and never an exponent."""
    if not 0 < value < math.inf:
        return str(value)
    decimals = min(max(2, 5 - math.floor(math.log10(value))), 16)
    return f"{value:,.{decimals}f}"
