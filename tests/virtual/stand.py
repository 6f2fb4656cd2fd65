"""A virtual axis on simulated time, with a master that speaks to it frame by frame."""

import math

from hilbench.bench.load import load_bench
from hilbench.clock import SimulatedClock
from hilbench.control.halt import Halt
from hilbench.drives.cia402 import codec, objects
from hilbench.drives.cia402.codec import State
from hilbench.drives.cia402.port import Port
from hilbench.links.simulated import Timeline, simulated_can, simulated_serial
from hilbench.loop.ring import Ring
from hilbench.runs.recorder import Recorder
from hilbench.runs.virtual_axis import serving_job
from hilbench.virtual.installation import install
from hilbench.virtual.serving import Server, describe_axis

COUNTS = 131_072
# A light slide that gravity pulls down: 10 mm for each turn, with stops 8 mm beyond its travel.
LIFT = {
    "train": {
        "motor": {"rated_torque_nm": 1.3, "peak_torque_nm": 3.8, "max_rpm": 3000},
        "min_mm": 0,
        "max_mm": 200,
        "overtravel_mm": 8,
        "part": [
            {"kind": "rotor", "inertia_kg_m2": 1e-4},
            {"kind": "screw", "lead_mm": 10},
            {"kind": "mass", "mass_kg": 40, "incline_deg": 90},
        ],
    },
    "move": {"from_mm": 20, "to_mm": 120, "duration_s": 2, "accel_s": 0.3, "decel_s": 0.3},
}
WEIGHT_NM = 40 * 9.80665 * 0.01 / math.tau


def counts(mm):
    """Of the lift, from its start."""
    return round((mm - 20) / 10 * COUNTS)


class Stand:
    """It is also the server's host."""

    def __init__(self, profile="cia402", bench=LIFT, keys=None, log=None, **loading):
        job = serving_job(profile, load_bench(bench, keys, **loading))
        self.profile, self.installed = job.serving.profile, install(job.bench)
        self.ring, self.clock = Ring(4096), SimulatedClock()
        info = describe_axis(job, self.installed, {"address": "nowhere"}, [])
        self.recorder = Recorder(info, log)
        self.event, self.traffic, self.events = (
            self.recorder.add_event,
            self.recorder.add_traffic,
            self.recorder.events,
        )
        self.server = Server(job, job.serving, self.installed, self)
        self.axis, timeline = self.server.axis, Timeline(self.clock)
        self.servo = self.axis.emulator.servo
        if self.profile.can:
            self.link = simulated_can(timeline, self.axis, self.profile.can.bitrate)
        else:
            self.link = simulated_serial(timeline, self.axis, self.profile.serial.settings)
        self.heard = []

    def stopping(self):
        pass

    def idle(self, seconds):
        for left in range(math.ceil(seconds), 0, -1):
            self.clock.sleep(min(seconds - left + 1, 1.0))
            self.heard += self.link.receive()
            self.recorder.add_rows(self.ring.take())

    def until(self, condition, within_s=10.0):
        for _ in range(round(within_s / 0.01)):
            if condition():
                return
            self.idle(0.01)
        raise AssertionError(f"not within {within_s} s: {self.events}")

    def finish(self):
        self.idle(0.002)
        return self.recorder.finish(self.server.ending(Halt("completed", "the test is over")))

    @property
    def place(self):
        """In the load's own unit."""
        plan = self.installed.plan
        return float(plan.plant.port["position"]) / plan.bench.coordinate.si


class Master(Stand):
    """CiA 402, by SDO."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.port = Port(self.link, self.clock, self.profile.can.node)
        self.read, self.write = self.port.read, self.port.write

    def set(self, **values):
        for name, value in values.items():
            self.write(getattr(objects, name.upper()), value)

    def enable(self, mode, **values):
        self.set(mode=mode, **values)
        for word in (0x06, 0x07, 0x0F):
            self.set(controlword=word)
        assert self.state is State.OPERATION_ENABLED
        return self

    @property
    def status(self):
        return self.read(objects.STATUSWORD)

    @property
    def state(self):
        return codec.state_of(self.status)

    def bit(self, number):
        return bool(self.status >> number & 1)

    def start(self, target, word=0x1F):
        self.set(target_position=target, controlword=word)
        self.set(controlword=word & ~0x10)

    def move(self, target, word=0x1F):
        self.start(target, word)
        self.until(lambda: self.bit(10))
