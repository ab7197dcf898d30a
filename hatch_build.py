"""Compile the kernels while the package is built, so that its first run does not wait for the compiler.

The package works without that code, and compiles what it lacks. HATCH_BUILD_NO_HOOKS=1 builds it so.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import distributions
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.requirements import Requirement

NEEDLESS = {
    *("aiohttp", "aiomqtt", "paho-mqtt", "prometheus-client", "websockets", "pydantic-settings"),
    *("databento-dbn", "exchange-calendars", "fastexcel", "matplotlib", "rich", "typer"),
}
"""Dependencies that compiling never imports. To install them for it would only make the build slower."""

_SHIPPED = "streamvol/compiled"
_NAME_PROCESSOR = "from streamvol.core.machine_code import portable_processor; print(portable_processor())"
_COMPILE = "from streamvol.cli.commands.compile import compile; compile()"


class CompileKernels(BuildHookInterface):
    def dependencies(self) -> list[str]:
        listed = map(Requirement, self.metadata.core.dependencies)
        wanted = [each for each in listed if each.name not in NEEDLESS]
        return [_as_installed(each) if each.name == "numba" else str(each) for each in wanted]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = TemporaryDirectory()
        packages = [Path(self.root, package) for package in self.build_config.packages]
        if version == "editable":
            self._compile(Path(self.root), [package.parent for package in packages])
            return
        # In a copy, so that the checkout stays as it is, and the wheel gets nothing of an earlier build.
        site, leftovers = Path(self._scratch.name), shutil.ignore_patterns("compiled", "__pycache__")
        for package in packages:
            shutil.copytree(package, site / package.name, ignore=leftovers)
        if self._compile(site, [site]):
            build_data["force_include"][str(site / _SHIPPED)] = _SHIPPED
            build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()

    def _compile(self, root: Path, import_paths: list[Path]) -> bool:
        """Fill the folder of shipped code under `root`, and say whether that worked."""
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        # pip hands over the build's own dependencies in PYTHONPATH.
        paths = filter(None, [*map(str, import_paths), os.environ.get("PYTHONPATH")])
        environment["PYTHONPATH"] = os.pathsep.join(paths)

        def run(program: str) -> str:
            command = sys.executable, "-c", program
            return subprocess.check_output(command, cwd=root, env=environment, text=True).strip()

        try:
            environment |= {
                "NUMBA_CACHE_DIR": str(root / _SHIPPED),
                "NUMBA_CPU_NAME": run(_NAME_PROCESSOR),
                "NUMBA_CPU_FEATURES": "",
                "NUMBA_DISABLE_INTEL_SVML": "1",  # a library that the user's machine may lack
            }
            self.app.display_info(run(_COMPILE))
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"The kernels were not compiled, so the first run will do that: {error}")
            return False
        return True


def _as_installed(requirement: Requirement) -> str:
    """The release that pip will keep, if one is installed: code serves only the numba that made it."""
    for installed in distributions(name=requirement.name, path=[sysconfig.get_path("platlib")]):
        if installed.version.replace(".", "").isdigit() and installed.version in requirement.specifier:
            return f"{requirement.name}=={installed.version}"
    return str(requirement)
