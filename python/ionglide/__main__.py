"""python -m ionglide: the program, where its folder is not on the PATH."""

import os
import signal
import subprocess
import sys

from . import program

if __name__ == "__main__":
    command = [program(), *sys.argv[1:]]
    if sys.platform == "win32":  # which cannot replace a process
        signal.signal(signal.SIGINT, lambda *_: None)  # the program gets it
        sys.exit(subprocess.call(command))
    os.execv(command[0], command)
