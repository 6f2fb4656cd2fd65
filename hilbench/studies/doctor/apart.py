"""The doctor in a process of its own. Inside a window's process, it would time the window."""

import pickle
import subprocess
import sys
import time
from collections.abc import Callable

from hilbench.errors import HilbenchError
from hilbench.runs.spawn import child_environment, module_command
from hilbench.studies.doctor.study import Diagnosis, doctor

_POLL_S = 0.1
_AROUND_THE_TIMING_S = 4.0


def doctor_apart(seconds: float, rate_hz: float, progress: Callable[[float], object]) -> Diagnosis:
    """If `progress` raises, the process is ended."""
    command = module_command(__name__, repr(seconds), repr(rate_hz))
    environment = child_environment()
    began = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment) as child:
        try:
            while child.returncode is None:
                progress(min((time.monotonic() - began) / (abs(seconds) + _AROUND_THE_TIMING_S), 0.99))
                try:
                    answer, complaint = child.communicate(timeout=_POLL_S)
                except subprocess.TimeoutExpired:
                    continue
        finally:
            child.kill()
    if child.returncode:
        why = complaint.decode(errors="replace").strip().rpartition("\n")[2] or f"status {child.returncode}"
        raise HilbenchError(f"the doctor's process failed: {why}. Try `hilbench doctor` in a terminal.")
    found: Diagnosis | HilbenchError = pickle.loads(answer)
    if isinstance(found, HilbenchError):
        raise found
    return found


def _answer(seconds: float, rate_hz: float) -> Diagnosis | HilbenchError:
    try:
        return doctor(seconds, rate_hz)
    except HilbenchError as error:
        return error


if __name__ == "__main__":
    sys.stdout.buffer.write(pickle.dumps(_answer(*map(float, sys.argv[1:]))))
