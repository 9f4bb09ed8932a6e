"""Compiles the kernel with the C compiler in the `ziglang` package, for wheels and for editable installs."""

import platform
import runpy
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FLAGS = "-std=c11 -O3 -g0 -s -mcpu=baseline -fcx-limited-range -fno-math-errno -fvisibility=hidden -fPIC -shared"


def _target() -> list[str]:
    """With glibc an old one, so that a wheel also runs on other machines."""
    old = platform.libc_ver()[0] == "glibc" and platform.machine() in ("x86_64", "aarch64")
    return ["-target", f"{platform.machine()}-linux-gnu.2.17"] if old else []


def _compiled(folder: Path) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        built = Path(scratch, "kernel.dll" if sys.platform == "win32" else "kernel.so")
        command = [sys.executable, "-m", "ziglang", "cc", *_target(), *FLAGS.split(), *sorted(folder.glob("*.c"))]
        subprocess.run([*command, "-lm", "-o", built], check=True)
        return built.read_bytes()


class KernelHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        folder = Path(self.root, "cmpsmanifold", "_kernel")
        library = runpy.run_path(str(folder / "name.py"))["library_path"]()
        for stale in {*folder.glob("kernel-*.bin")} - {library}:
            stale.unlink()
        try:
            if not library.exists():
                library.write_bytes(_compiled(folder))
        except subprocess.CalledProcessError:
            self.app.display_warning("The kernel did not compile. numpy takes its place, and is slower.")
            return
        tag = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"py3-none-{tag}")
        build_data["artifacts"].append("/" + library.relative_to(self.root).as_posix())
