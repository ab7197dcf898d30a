"""The message that says what a book holds."""

import json
from collections import Counter
from typing import Any

from streamvol_connectors.errors import InputError
from streamvol_connectors.limits import valid_symbol

MOST_BYTES = 1 << 20
_ABSURD_AMOUNT = 1e24
_SHAPE = 'it must be JSON such as {"positions": {"IBM": 2e6}}'


def decode_positions(payload: bytes) -> dict[str, float]:
    """Money by symbol. The `InputError` quotes nothing that is held."""
    if len(payload) > MOST_BYTES:
        raise InputError(f"it has more than {MOST_BYTES:,} bytes")
    try:
        message = json.loads(payload, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise InputError(_SHAPE) from None
    if not isinstance(message, dict) or not isinstance(positions := message.get("positions"), dict):
        raise InputError(_SHAPE)
    if not all(map(valid_symbol, positions)):
        raise InputError("a symbol is empty, too long or not printable")
    for place, amount in enumerate(positions.values(), 1):
        if type(amount) not in (int, float) or not abs(amount) < _ABSURD_AMOUNT:
            raise InputError(f"position {place} is no amount of money; send a number, without quotes")
    return {symbol: float(amount) for symbol, amount in positions.items()}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Of two lots under one name, JSON would keep the second alone."""
    if max(Counter(name for name, _ in pairs).values(), default=0) > 1:
        raise InputError("it names a symbol twice; send the sum")
    return dict(pairs)
