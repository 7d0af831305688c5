import base64
import csv
import email
import hashlib
import tarfile
import unittest
import zipfile
from pathlib import Path

from .support import Case, command

try:
    import ionglide_backend as backend
    import ionglide_program as program
    import release
except ModuleNotFoundError as error:
    if error.name != "tomli":
        raise
    raise unittest.SkipTest("needs Python 3.11 or tomli")


class Packaging(Case):
    def test_version_is_the_programs(self):
        self.assertRegex(program.version(), r"^\d+\.\d+\.\d+$")
        self.assertEqual(command("--version").split()[1], program.version())

    def test_wheel_is_whole_and_repeatable(self):
        def write():
            return backend.write_wheel(
                Path(), program.TARGETS["windows/amd64"], b"MZ", b"terms")

        stem = f"ionglide-{program.version()}"
        path = write()
        self.assertEqual(path.name, f"{stem}-py3-none-win_amd64.whl")
        self.assertEqual(path.read_bytes(), write().read_bytes())
        with zipfile.ZipFile(path) as wheel:
            files = {name: wheel.read(name) for name in wheel.namelist()}
        self.assertEqual(files[f"{stem}.data/scripts/ionglide.exe"], b"MZ")
        self.assertIn("ionglide/py.typed", files)
        *rows, own = csv.reader(
            files[f"{stem}.dist-info/RECORD"].decode().splitlines())
        self.assertEqual({row[0] for row in rows}, set(files) - {own[0]})
        for name, digest, size in rows:
            self.assertEqual(base64.urlsafe_b64decode(digest[7:] + "="),
                             hashlib.sha256(files[name]).digest())
            self.assertEqual(int(size), len(files[name]))
        metadata = email.message_from_bytes(
            files[f"{stem}.dist-info/METADATA"])
        self.assertEqual(metadata.get_all("Requires-Dist"), ["numpy>=1.21"])

    def test_archive_and_checksums(self):
        path = release.write_archive(
            Path(), program.TARGETS["darwin/arm64"], b"program", b"terms")
        with tarfile.open(path) as archive:
            modes = {Path(m.name).name: m.mode for m in archive}
        self.assertEqual((modes["ionglide"], modes[backend.NOTICES]),
                         (0o755, 0o644))
        Path("abc").write_bytes(b"abc")
        release.write_checksums(Path(), [Path("abc")])
        self.assertRegex(Path("SHA256SUMS").read_text(),  # FIPS 180's example
                         "^ba7816bf[0-9a-f]{48}f20015ad  abc\n$")

    def test_notices_cover_go_the_modules_and_the_fonts(self):
        text = program.notices(program.host()).decode()
        for phrase in ("\nGo go1.", "The Gonum Authors", "Cephes-LICENSE",
                       "SIL OPEN FONT LICENSE", "Bigelow & Holmes",
                       "The FreeType Project LICENSE", "go.bug.st/serial"):
            self.assertIn(phrase, text)
        for phrase in "GNU GENERAL PUBLIC LICENSE", "testify":
            self.assertNotIn(phrase, text)
