"""The module paths that pickles made with 0.1.0 name."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_NOW = {
    "streamvol.records": "streamvol.core.events",
    "streamvol.live.estimator": "streamvol.estimators.live.estimator",
    "streamvol.pairs.live": "streamvol.estimators.pairs.live",
}
_PACKAGES = ("streamvol.live", "streamvol.pairs")


class _Importer:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        moved = name in _NOW or name in _PACKAGES
        return ModuleSpec(name, self, is_package=name in _PACKAGES) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """The usual empty module will do."""

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in _NOW:
            sys.modules[module.__name__] = import_module(_NOW[module.__name__])


def install() -> None:
    sys.meta_path.append(_Importer())
