#!/usr/bin/env python3
"""Build each platform's wheel and plain archive, and their checksums."""

import argparse
import hashlib
import tempfile
from pathlib import Path

import ionglide_backend as backend
import ionglide_program as program
from ionglide_program import ROOT, TARGETS, Target


def write_archive(folder: Path, target: Target, binary: bytes,
                  notices: bytes) -> Path:
    """Pack the program with its manual, for those who have no Python."""
    stem = f"ionglide-{program.version()}-{target.goos}-{target.goarch}"
    files = {target.program: binary, backend.NOTICES: notices,
             **backend.read_tree(ROOT, "README.md", "docs/**/*")}
    members = {f"{stem}/{name}": content for name, content in files.items()}
    if target.goos == "windows":
        backend.write_zip(path := folder / f"{stem}.zip", members)
    else:
        backend.write_tar(path := folder / f"{stem}.tar.gz", members)
    return path


def write_checksums(folder: Path, paths: list[Path]) -> None:
    """Write the file that "sha256sum -c" checks."""
    lines = [f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}\n"
             for path in sorted(paths)]
    (folder / "SHA256SUMS").write_bytes("".join(lines).encode())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "dist",
                        help="the folder to write into (default: dist)")
    parser.add_argument("--target", action="append", choices=TARGETS,
                        help="build only this one; may be repeated")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    written = []
    for name in dict.fromkeys(args.target or TARGETS):
        target = TARGETS[name]
        with tempfile.TemporaryDirectory() as scratch:
            binary = program.compile_program(
                target, Path(scratch), "-trimpath")
        notices = program.notices(target)
        written += [backend.write_wheel(args.output, target, binary, notices),
                    write_archive(args.output, target, binary, notices)]
        print(*written[-2:], sep="\n", flush=True)
    write_checksums(args.output, written)


if __name__ == "__main__":
    main()
