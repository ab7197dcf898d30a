"""One formula serves the hindsight fit, which runs in Python, and the live one, which is compiled."""

from typing import cast

from numba.extending import register_jitable

from streamvol.core.compiling import F


def plain_step(function: F) -> F:
    """A function that stays as it is for Python, and that compiled code can call too."""
    return cast(F, register_jitable(function))
