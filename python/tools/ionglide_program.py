"""Compiles the program, and gathers the notices that must travel with it."""

# So that an older Python gets as far as pip's word that it is too old.
from __future__ import annotations

import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
MAIN = "./cmd/ionglide"


class Target(NamedTuple):
    """A system and a processor as Go names them, and their wheel tags."""

    goos: str
    goarch: str
    tags: tuple[str, ...]

    @property
    def program(self) -> str:
        return "ionglide.exe" if self.goos == "windows" else "ionglide"


def _linux(machine: str) -> tuple[str, ...]:
    # The program is static, so it runs beside any C library.
    libraries = "manylinux_2_17", "manylinux2014", "musllinux_1_1"
    return tuple(f"{library}_{machine}" for library in libraries)


TARGETS = {f"{t.goos}/{t.goarch}": t for t in [
    Target("linux", "amd64", _linux("x86_64")),
    Target("linux", "arm64", _linux("aarch64")),
    # Go 1.26 needs macOS 12.
    Target("darwin", "amd64", ("macosx_12_0_x86_64",)),
    Target("darwin", "arm64", ("macosx_12_0_arm64",)),
    Target("windows", "amd64", ("win_amd64",)),
    Target("windows", "arm64", ("win_arm64",)),
]}


def version() -> str:
    """Return the version number that the program prints."""
    source = (ROOT / MAIN / "version.go").read_text(encoding="utf-8")
    found = re.search(r'^const release = "(\d[\w.]*)"', source, re.M)
    if not found:
        sys.exit(f"{MAIN}/version.go has no release number")
    return found[1]


def host() -> Target:
    """Return the target of this Python, which may differ from Go's own."""
    tag = re.sub(r"[-.]", "_", sysconfig.get_platform())
    if sys.platform == "darwin":  # whose Python may be built for both
        arm = platform.machine() == "arm64"
        return TARGETS["darwin/arm64" if arm else "darwin/amd64"]
    for target in TARGETS.values():
        if tag.replace("linux", "manylinux2014") in target.tags:
            return target
    goos, goarch = _go(None, "env", "GOHOSTOS", "GOHOSTARCH").split()
    return Target(goos, goarch, (tag,))


def _go(target: Target | None, *args: str) -> str:
    go = shutil.which("go")
    if go is None:
        sys.exit("Building ionglide needs Go 1.26 or later on the PATH "
                 "(https://go.dev/dl). A ready wheel needs no Go.")
    env = dict(os.environ, CGO_ENABLED="0", GOWORK="off")
    if target:
        # A wheel's tag promises that any processor of its kind runs it.
        env.update(GOOS=target.goos, GOARCH=target.goarch,
                   GOAMD64="v1", GOARM64="v8.0")
    done = subprocess.run([go, *args], cwd=ROOT, env=env, encoding="utf-8",
                          stdout=subprocess.PIPE)
    if done.returncode:
        sys.exit(f"go {args[0]} failed with status {done.returncode}")
    return done.stdout


def compile_program(target: Target, folder: Path, *flags: str) -> bytes:
    """Build the program in a scratch folder, and return it."""
    path = folder / target.program
    _go(target, "build", "-ldflags=-s -w", *flags, "-o", str(path), MAIN)
    return path.read_bytes()


_LEGAL = re.compile(
    r"licen[cs]e|copying|notice|patents|authors|third_party", re.I)

# What a module's licence asks for beyond its own text.
_CREDITS = {
    "github.com/golang/freetype":
        "Used under the FreeType License. Portions of this software are "
        "copyright (c) The FreeType Project (www.freetype.org). "
        "All rights reserved.",
    "github.com/ajstarks/svgo":
        "SVGo, by Anthony Starks (https://github.com/ajstarks/svgo), "
        "is used unmodified.",
}
# Licences of embedded fonts, where the file's name does not show it.
_FONT_LICENCES = {"golang.org/x/image": "font/gofont/ttfs/README"}
# The licence that we do not choose, where a module offers two.
_DECLINED = {"github.com/golang/freetype": "licenses/gpl.txt"}


def notices(target: Target) -> bytes:
    """Return the licences of Go and of each module in the program."""
    root, release = _go(target, "env", "GOROOT", "GOVERSION").splitlines()
    parts = [
        "The ionglide program contains the following software and fonts.\n"
        "These terms are theirs, and are not a licence for ionglide.\n",
        _section("Go", release, _go_licence_folder(Path(root))),
    ]
    listing = _go(target, "list", "-deps", "-f",
                  "{{with .Module}}{{if not .Main}}"
                  "{{.Path}} {{.Version}} {{.Dir}}{{end}}{{end}}", MAIN)
    for line in sorted(set(listing.splitlines()) - {""}):
        module, release, folder = line.split(" ", 2)
        parts.append(_section(module, release, Path(folder)))
    return "\n".join(parts).encode()


def _go_licence_folder(root: Path) -> Path:
    """Find Go's licence, which package managers move out of GOROOT."""
    folders = root, root.parent, Path("/usr/share/licenses/go"), Path(
        "/usr/share/licenses/golang")
    for folder in folders:
        if (folder / "LICENSE").is_file():
            return folder
    # Debian keeps none, and the Go project's modules carry the same text.
    return Path(_go(None, "list", "-m", "-f", "{{.Dir}}",
                    "golang.org/x/sys").strip())


def _section(module: str, release: str, folder: Path) -> str:
    files: list[Path] = []
    for entry in sorted(folder.iterdir()):
        if _LEGAL.match(entry.name) and entry.suffix != ".go":
            files += sorted(entry.iterdir()) if entry.is_dir() else [entry]
    if not files:
        sys.exit(f"{module} has no licence file, so it cannot be shipped")
    if module in _FONT_LICENCES:
        files.append(folder / _FONT_LICENCES[module])
    lines = ["=" * 79, f"{module} {release}", "=" * 79]
    if module in _CREDITS:
        lines.append(_CREDITS[module])
    for file in files:
        name = file.relative_to(folder).as_posix()
        if name != _DECLINED.get(module):
            lines += [f"\n--- {name} ---\n",
                      file.read_text(encoding="utf-8", errors="replace")]
    return "\n".join(lines)
