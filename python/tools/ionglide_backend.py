"""The PEP 517 backend: a wheel of the package, with the program as a script.

There is no extension module to compile, so one machine can make the wheel of
any platform, with no build tool but Go, and without writing to the checkout.
"""

import base64
import gzip
import hashlib
import io
import sys
import tarfile
import tempfile
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path

import ionglide_program as program
from ionglide_program import ROOT, Target

if sys.version_info >= (3, 11):
    import tomllib
else:
    try:
        import tomli as tomllib
    except ModuleNotFoundError:
        raise ModuleNotFoundError(
            "before Python 3.11 the build needs tomli; install it, or leave "
            "out --no-build-isolation", name="tomli") from None

NOTICES = "THIRD-PARTY-NOTICES.txt"
# Every member has one date, 1980-01-02, so that a build can be repeated bit
# for bit. A zip file holds no earlier year.
_DATE = 315619200


def _stem() -> str:
    return f"ionglide-{program.version()}"


def _mode(name: str) -> int:
    runs = name.rpartition("/")[2] in ("ionglide", "ionglide.exe")
    return 0o755 if runs else 0o644


def write_zip(path: Path, members: Mapping[str, bytes]) -> None:
    """Write a zip file in which the program alone is executable."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            info = zipfile.ZipInfo(name, time.gmtime(_DATE)[:6])
            info.create_system = 3  # Unix, or the mode is ignored
            info.external_attr = (0o100000 | _mode(name)) << 16
            archive.writestr(info, content, zipfile.ZIP_DEFLATED)


def write_tar(path: Path, members: Mapping[str, bytes]) -> None:
    """Write a .tar.gz file in which the program alone is executable."""
    plain = io.BytesIO()
    with tarfile.open(fileobj=plain, mode="w") as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size, info.mode, info.mtime = len(content), _mode(name), _DATE
            archive.addfile(info, io.BytesIO(content))
    path.write_bytes(gzip.compress(plain.getvalue(), 6, mtime=_DATE))


def read_tree(base: Path, *patterns: str) -> dict[str, bytes]:
    """Read the files that match, by their paths from base."""
    paths = sorted({p for pattern in patterns for p in base.glob(pattern)})
    return {p.relative_to(base).as_posix(): p.read_bytes() for p in paths
            if p.is_file() and "__pycache__" not in p.parts}


def _metadata() -> bytes:
    with open(ROOT / "pyproject.toml", "rb") as file:
        project = tomllib.load(file)["project"]
    lines = [
        "Metadata-Version: 2.1",
        f"Name: {project['name']}",
        f"Version: {program.version()}",
        f"Summary: {project['description']}",
        f"Requires-Python: {project['requires-python']}",
        *(f"Requires-Dist: {d}" for d in project["dependencies"]),
        *(f"Classifier: {c}" for c in project["classifiers"]),
        "Description-Content-Type: text/markdown",
        "",
        (ROOT / project["readme"]).read_text(encoding="utf-8"),
    ]
    return "\n".join(lines).encode()


def write_wheel(folder: Path, target: Target, binary: bytes, notices: bytes,
                editable: bool = False) -> Path:
    """Write the wheel that carries a compiled program."""
    info = f"{_stem()}.dist-info"
    if editable:
        members = {"ionglide.pth": bytes(ROOT / "python") + b"\n"}
    else:
        members = read_tree(
            ROOT / "python", "ionglide/*.py", "ionglide/py.typed")
    members[f"{_stem()}.data/scripts/{target.program}"] = binary
    members[f"{info}/{NOTICES}"] = notices
    members[f"{info}/METADATA"] = _metadata()
    members[f"{info}/WHEEL"] = "".join([
        "Wheel-Version: 1.0\nGenerator: ionglide\nRoot-Is-Purelib: false\n",
        *(f"Tag: py3-none-{tag}\n" for tag in target.tags),
    ]).encode()
    record = ""
    for name, content in members.items():
        digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest())
        record += (f"{name},sha256={digest.decode().rstrip('=')},"
                   f"{len(content)}\n")
    members[f"{info}/RECORD"] = f"{record}{info}/RECORD,,\n".encode()
    path = folder / f"{_stem()}-py3-none-{'.'.join(sorted(target.tags))}.whl"
    write_zip(path, members)
    return path


def _build(directory: str, editable: bool) -> str:
    target = program.host()
    with tempfile.TemporaryDirectory() as scratch:
        # Stamping fails the build where git distrusts the checkout's owner.
        binary = program.compile_program(
            target, Path(scratch), "-buildvcs=false")
    notices = program.notices(target)
    return write_wheel(Path(directory), target, binary, notices, editable).name


def build_wheel(wheel_directory: str, config_settings: object = None,
                metadata_directory: object = None) -> str:
    """Build the wheel for this machine."""
    return _build(wheel_directory, editable=False)


def build_editable(wheel_directory: str, config_settings: object = None,
                   metadata_directory: object = None) -> str:
    """Build a wheel that takes its Python from the checkout (PEP 660)."""
    return _build(wheel_directory, editable=True)


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    """Pack the source, from which a wheel can be built."""
    folders = [f"{entry.name}/**/*" for entry in ROOT.iterdir()
               if entry.name == "docs" or entry.name[0] != "."
               and any(entry.glob("**/*.go"))]
    members = read_tree(ROOT, "go.mod", "go.sum", "pyproject.toml",
                        "README.md", *folders)
    members["PKG-INFO"] = _metadata()
    name = f"{_stem()}.tar.gz"
    write_tar(Path(sdist_directory, name),
              {f"{_stem()}/{k}": v for k, v in members.items()})
    return name
