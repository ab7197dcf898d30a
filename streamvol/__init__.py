"""Live spot volatility and jump flags from tick data."""

import lazy_loader

from streamvol.core import moved_modules
from streamvol.core.version import VERSION

__version__ = VERSION
moved_modules.install()

# The names are in __init__.pyi. Each loads on first use, so that `streamvol --help` never waits for numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
