"""How fast a link can carry the cycle."""

import math

from hilbench.drives.modbus.client import ROUNDING, Client
from hilbench.drives.modbus.codec import Request
from hilbench.drives.modbus.cycle import GUARD_PERIOD
from hilbench.drives.modbus.profile import ModbusProfile
from hilbench.drives.modbus.registers import Block, Register
from hilbench.errors import InputError, RateTooHigh
from hilbench.units import MS

_USUAL_TICK = 1 * MS
_SLOW_ADAPTER = 4 * MS


class Capacity:
    """The loop sees a reply, and the end of the silence after it, only at its next tick."""

    def __init__(self, profile: ModbusProfile, client: Client) -> None:
        self._profile = profile
        self._client = client
        self._every_cycle = [client.write_request(profile.speed_command, 0)]
        self._every_cycle += map(client.read_request, profile.feedback_blocks)

    def busy_time(self, tick: float) -> float:
        """Of one cycle, with its share of the reads that only some cycles make."""
        profile = self._profile
        busy = sum(self._time_of(request, tick) for request in self._every_cycle)
        if not profile.is_in_feedback(profile.status):
            busy += self._time_to_read(profile.status, tick) / profile.status.every_cycles
        if profile.eeprom.guard:
            busy *= 1 + self._time_to_read(profile.eeprom.guard, tick) / GUARD_PERIOD
        return busy

    def highest_rate(self, tick: float = _USUAL_TICK) -> float:
        """A round figure that still passes once the loop has fitted whole ticks into its cycle."""

        def passes(cycle: float) -> bool:
            ticks = (cycle / max(1, round(cycle / wanted)) for wanted in (tick, _USUAL_TICK))
            return all(self.busy_time(fitted) <= cycle + ROUNDING for fitted in ticks)

        rates = [*range(math.floor(1 / self.busy_time(tick)), 4, -1), *(n / 10 for n in range(49, 0, -1))]
        return next((float(rate) for rate in rates if passes(1 / rate)), 0.0)

    def check(self, cycle: float, tick: float) -> None:
        profile, latency = self._profile, self._client.latency
        remedy = "raise the baud rate on the drive and with --baud"
        if tick > 2 * _USUAL_TICK:
            remedy = f"raise loop.rate_hz, or {remedy}"
        if latency > _SLOW_ADAPTER:
            remedy += (
                f". The adapter or the drive adds {latency / MS:.0f} ms to each exchange: "
                "if it is a USB adapter, set its latency timer to 1 ms"
            )
        longest = max(self._time_of(request, tick) for request in self._every_cycle)
        if profile.eeprom.guard and 2 * longest > profile.modbus.boot_ms * MS:
            raise InputError(
                f"One exchange takes {longest / MS:.0f} ms at {profile.serial.baud} baud, so a restart of "
                f"{profile.modbus.boot_ms:g} ms (modbus.boot_ms) could pass unseen and leave the EEPROM "
                f"unprotected. A lower --rate does not help: {remedy}."
            )
        if (busy := self.busy_time(tick)) > cycle + ROUNDING:
            raise RateTooHigh(
                f"{1 / cycle:.4g} Hz is more than this link carries: one cycle of {profile.name} takes "
                f"{busy / MS:.1f} ms at {profile.serial.baud} baud. "
                f"Use --rate {self.highest_rate(tick):g}, or {remedy}."
            )

    def _time_of(self, request: Request, tick: float) -> float:
        waits = (self._client.wire_time(request) + self._client.latency, self._profile.silence)
        return sum(math.ceil(wait / tick - ROUNDING) for wait in waits) * tick

    def _time_to_read(self, register: Register, tick: float) -> float:
        return self._time_of(self._client.read_request(Block(register.address, register.size)), tick)
