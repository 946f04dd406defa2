"""What the package needs from the operating system, which pip cannot install."""

import importlib.util
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

# What the gmsh wheel links against, and the Debian or Ubuntu package that holds it.
GMSH_LIBRARIES = {
    "libGLU.so.1": "libglu1-mesa",
    "libGL.so.1": "libgl1",
    "libX11.so.6": "libx11-6",
    "libXcursor.so.1": "libxcursor1",
    "libXext.so.6": "libxext6",
    "libXfixes.so.3": "libxfixes3",
    "libXft.so.2": "libxft2",
    "libXinerama.so.1": "libxinerama1",
    "libXrender.so.1": "libxrender1",
    "libfontconfig.so.1": "libfontconfig1",
    "libgomp.so.1": "libgomp1",
}
# Either draws without a display. Mesa has dropped the first, so Debian sid has only the second.
OFFSCREEN = {"libosmesa6": "libOSMesa.so.8", "libegl1": "libEGL_mesa.so.0"}


def require_binary_platform() -> None:
    """Stop where there is no DOLFINx wheel, since pip's own message would not say why."""
    libc, version = platform.libc_ver()
    recent = libc == "glibc" and tuple(map(int, version.split(".")[:2])) >= (2, 34)
    if not (recent and platform.machine() == "x86_64"):
        sys.exit(
            "The DOLFINx wheel needs Linux on x86-64 with glibc 2.34 or newer. Put micromamba, mamba or\n"
            "conda on the PATH, and make takes DOLFINx from conda-forge."
        )


def require_packages() -> None:
    """Install what is missing when that is in our power, or else say what it is."""
    apt = shutil.which("apt-get")
    if (lacking := missing()) and apt and os.geteuid() == 0:
        print(f"Installing system packages: {' '.join(lacking)}", flush=True)
        quiet = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
        subprocess.run([apt, "update", "-qq"], env=quiet)
        subprocess.run([apt, "install", "-qq", "--yes", "--no-install-recommends", *missing()], env=quiet)
        lacking = missing()
    if not lacking:
        return
    lead = "Install with" if apt else "Install your system's equivalent of"
    lines = [f"Missing: {what}" for what in lacking.values()]
    print(*lines, f"{lead}\n    sudo apt-get install {' '.join(lacking)}", sep="\n", file=sys.stderr)
    if lacking.keys() - OFFSCREEN.keys():  # all else works without it
        sys.exit(1)


def missing() -> dict[str, str]:
    """For each Debian package that is needed, what it would supply."""
    python = f"python{sysconfig.get_python_version()}"
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    lacking = {}
    if not _compiles(compiler):
        lacking["build-essential"] = f"a working C compiler ({compiler}), to compile the forms"
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        lacking[f"{python}-dev"] = "the Python headers, to compile the forms"
    importlib.invalidate_caches()
    if not importlib.util.find_spec("ensurepip"):
        lacking[f"{python}-venv"] = "Python's ensurepip module, to create the environment"
    if sys.platform == "linux":
        lacking |= {
            package: f"{name}, for Gmsh" for name, package in GMSH_LIBRARIES.items() if not _loads(name)
        }
        if not any(map(_loads, OFFSCREEN.values())):
            package = next(filter(_offered, OFFSCREEN), "libosmesa6")
            lacking[package] = f"{OFFSCREEN[package]}, only for 3D pictures without a display"
    return lacking


def _offered(package: str) -> bool:
    command = ["apt-cache", "show", package]
    return bool(shutil.which("apt-cache") and subprocess.run(command, capture_output=True).stdout)


def _compiles(compiler: str) -> bool:
    command = [compiler, "-fsyntax-only", "-x", "c", "-"]
    return bool(shutil.which(compiler)) and _succeeds(command, b"#include <math.h>\n")


def _loads(library: str) -> bool:
    # In a process of its own, so that a broken graphics driver cannot take this one down.
    return _succeeds([sys.executable, "-S", "-c", f"import ctypes; ctypes.CDLL({library!r})"])


def _succeeds(command: list[str], text: bytes = b"") -> bool:
    return subprocess.run(command, input=text, capture_output=True).returncode == 0
