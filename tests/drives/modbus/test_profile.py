import re
from pathlib import Path

import pytest

from hilbench.drives.modbus.profile import ModbusProfile
from hilbench.drives.profile import DriveProfile
from hilbench.drives.registry import load_profile
from hilbench.errors import InputError
from hilbench.files.schema import tables_in
from hilbench.links.base import SerialSettings
from tests.drives.modbus.rig import LEADSHINE, Rig, profile_with

PAGE = Path(__file__).parents[3] / "docs" / "modbus.md"


def test_the_factory_links():
    a6, b2 = load_profile("a6-rs").serial, load_profile("asda-b2").serial
    assert (a6.settings, a6.unit) == (SerialSettings(115200, "N", 1), 1)
    assert (b2.settings, b2.unit) == (SerialSettings(38400, "N", 2), 127)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"couplings": ["offset"]}, "couplings: Modbus is too slow"),
        ({"serial": {"unit": 0}}, "serial.unit: unit 0 is a broadcast"),
        ({"speed": {"type": "i32"}}, "speed.word_order: a 32-bit register needs"),
        ({"speed_command": {"type": "u16"}}, "speed_command.type: 'u16' is not allowed"),
        ({"speed": {"address": 40001 * 10}}, "speed.address: 400010 is not allowed"),
        ({"torque": {"address": 0x0B06}}, "torque.address: it overlaps speed"),
        ({"eeprom": {"stores_writes": True}}, "eeprom.guard: a run would wear out"),
        ({"enable": [{"address": 0x0401, "value": -1}]}, "enable[1].value: -1 does not fit u16"),
        ({"disable": [{"address": 0x0401, "value": 0x83}]}, "disable: it undoes nothing"),
        ({"setup": [{"address": 0x0401, "value": 0x83}]}, "setup: register 0x0401 would enable"),
        ({"setup": [{"address": 0x0309, "value": 100}]}, "setup[1].address: it overlaps speed_command"),
        ({"status": {"fault": {"mask": 1, "value": 2}}}, "status.fault.value: it has bits outside"),
        ({"status": {"enabled": {"mask": 1, "value": 1}}}, "status.ready: this state looks the same"),
        ({"alarm": {"names": {"twelve": "x"}}}, "alarm.names: 'twelve' is not an alarm code"),
    ],
)
def test_a_mistake_names_its_key(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        profile_with(LEADSHINE, **changes)


def test_a_drive_unlike_the_shipped_ones_needs_no_code():
    rig = Rig(
        LEADSHINE,
        modbus={"write_function": 16},
        speed_command={"type": "i32", "word_order": "high-first", "rpm_per_count": 0.01},
        status={"fault": {"mask": 4, "value": 0}},
        enable=[{"address": 0x0401, "value": value} for value in (6, 7, 15)],
    ).start()
    rig.run(0.5, rpm=-700)
    assert rig.line.writes()[-1] == (0x0309, 0xFFFE, 0xEE90)
    assert {request.function for request in rig.line.requests()} == {3, 16}
    assert rig.servo.shaft.speed == pytest.approx(-73.3, abs=0.1)


def test_the_manual_names_every_key():
    def keys(model):
        for name, field in model.model_fields.items():
            if model is not ModbusProfile or name not in DriveProfile.model_fields:
                yield name
                for table in tables_in(field.annotation):
                    yield from keys(table)

    page = PAGE.read_text(encoding="utf-8")
    assert [key for key in keys(ModbusProfile) if not re.search(rf"`\[*{key}\]*`", page)] == []


def test_the_steps_in_the_manual_make_a_profile_that_runs(tmp_path):
    steps = re.findall(r"```toml\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    path = tmp_path / "my-drive.toml"
    path.write_text("".join(steps), encoding="utf-8")
    rig = Rig(path).start()
    assert rig.run(0.5, rpm=600).speed == pytest.approx(62.8, abs=0.2)
    assert rig.profile.feedback_blocks == load_profile(LEADSHINE).feedback_blocks == [(0x0B05, 3)]
