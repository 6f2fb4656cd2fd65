"""python -m benchmarks [PART …], from the checkout, on a machine that is doing nothing else."""

import os
import platform
import sys

from benchmarks import long_run, real_time, simulation, tracking, virtual_axis, window

PARTS = {
    "tracking": tracking.tracking,
    "simulation": simulation.reference_move,
    "sweep": simulation.sweep,
    "start-up": long_run.start_up,
    "hour": long_run.hour,
    "idle": real_time.idle,
    "busy": real_time.busy,
    "rates": real_time.rates,
    "own-model": real_time.own_model,
    "sync": virtual_axis.sync,
    "shadow": virtual_axis.shadow,
    "window": window.window_figures,
}


def main(names):
    if unknown := set(names) - set(PARTS):
        sys.exit(f"No such part: {', '.join(unknown)}. Choose from: {', '.join(PARTS)}.")
    print(f"{platform.platform()}, {os.cpu_count()} processors, Python {platform.python_version()}")
    missed = False
    for name in names or PARTS:
        for figure in PARTS[name]():
            print(figure, flush=True)
            missed |= not figure.met
    sys.exit(int(missed))


if __name__ == "__main__":
    main(sys.argv[1:])
