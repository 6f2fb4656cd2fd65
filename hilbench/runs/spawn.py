"""Starting the loop's process, and others that must import the same hilbench."""

import os
import subprocess
import sys

from hilbench.runs.signals import signals_held


def module_command(module: str, *arguments: str) -> list[str]:
    return [sys.executable, "-P", "-m", module, *arguments]


def child_environment() -> dict[str, str]:
    return os.environ | {"PYTHONPATH": os.pathsep.join(entry or os.curdir for entry in sys.path)}


def spawn_loop(descriptors: tuple[int, ...]) -> "subprocess.Popen[bytes]":
    """A fresh interpreter that, unlike multiprocessing's, does not run the user's script again."""
    environment = child_environment() | {"OPENBLAS_NUM_THREADS": "1"}
    flags = 0
    if sys.platform == "win32":
        # A hidden console of its own: closing the user's would end the loop before it has disabled the drive.
        flags = subprocess.CREATE_NO_WINDOW
    try:
        with signals_held(True):
            return subprocess.Popen(
                module_command("hilbench.runs.launch"),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                pass_fds=descriptors,
                creationflags=flags,
            )
    finally:
        for descriptor in descriptors:
            os.close(descriptor)
