import os
import signal
import subprocess
import sys
import unittest
from pathlib import Path
from unittest import mock

import ionglide

from .support import Case, job


@unittest.skipIf(sys.platform == "win32", "needs sh and named pipes")
class Process(Case):
    def stand_in(self, script):
        path = Path("program").absolute()
        path.write_text("#!/bin/sh\n" + script)
        path.chmod(0o755)
        return mock.patch.dict(os.environ, IONGLIDE_PROGRAM=str(path))

    def on_progress(self, handler):
        environment = mock.patch.dict(os.environ, IONGLIDE_PROGRESS="1")
        environment.start()
        self.addCleanup(environment.stop)
        ionglide.set_progress(handler)
        self.addCleanup(ionglide.set_progress, None)

    def test_progress_arrives_meanwhile_and_ctrl_c_stops_the_program(self):
        lines = []

        def interrupt(line):
            lines.append(line)
            signal.default_int_handler(signal.SIGINT, None)

        self.on_progress(interrupt)
        os.mkfifo("never.csv")  # which the program waits for
        with self.assertRaisesRegex(KeyboardInterrupt, "interrupted"):
            ionglide.dry_run(job(), "never.csv")
        self.assertRegex(lines[0], r"^\[\d+ s\] ")
        with self.assertRaises(ChildProcessError):
            os.waitpid(-1, os.WNOHANG)

    def test_ctrl_c_waits_until_an_instrument_is_safe(self):
        self.on_progress(lambda _: signal.default_int_handler(2, None))
        with self.stand_in(
                "echo sending >&2; read -r stop\n"
                "sleep 0.3; echo outputs hold >&2; exit 1"):
            with self.assertRaisesRegex(KeyboardInterrupt, "outputs hold"):
                ionglide.upload(job(), "w.csv")

    def test_program_stops_when_its_caller_is_gone(self):
        os.mkfifo("never.toml")
        done = subprocess.run(
            [ionglide.program(), "generate", "never.toml", "-o", "w.csv"],
            input=b"", capture_output=True, timeout=60,
            env={**os.environ, "IONGLIDE_STOP_ON_STDIN": "1"})
        self.assertEqual(done.returncode, 1)
        self.assertIn(b"interrupted", done.stderr)

    def test_ports(self):
        with self.stand_in("""echo '{"ports": [{"name": "COM3",
                              "usb_id": "0403:6014"}]}'"""):
            self.assertEqual(ionglide.ports(),
                             [ionglide.Port("COM3", "0403:6014", None, None)])

    def test_crash_is_an_error_with_its_message(self):
        with self.stand_in("echo 'fatal error: out of memory' >&2; exit 2"):
            with self.assertRaisesRegex(ionglide.Error, "2 .*out of memory"):
                ionglide.generate(job())

    def test_missing_program(self):
        with mock.patch.dict(os.environ, IONGLIDE_PROGRAM="./none"):
            with self.assertRaisesRegex(ionglide.Error, "cannot run ./none"):
                ionglide.generate(job())
