"""Your own controller against a virtual axis, under pytest: pip install canopen pytest"""

import time

import canopen

import hilbench


def test_the_axis_rises_by_ten_motor_turns(tmp_path):
    (tmp_path / "axis.eds").write_text(hilbench.eds_text("cia402"))
    with hilbench.virtual_axis("cia402", log=tmp_path) as axis, canopen.Network() as network:
        network.connect(interface="slcan", channel=axis.port, bitrate=1_000_000, sleep_after_open=0)
        drive = network.add_node(canopen.BaseNode402(1, str(tmp_path / "axis.eds")))
        drive.sdo.RESPONSE_TIMEOUT = 5
        drive.sdo["Modes of operation"].raw = 1  # profile position
        drive.sdo["Target position"].raw = 10 * drive.sdo[0x608F][1].raw
        for word in (0x06, 0x07, 0x0F, 0x1F):  # enable, and start the move
            drive.sdo["Controlword"].raw = word
        while not drive.sdo["Statusword"].raw & 0x0408:  # target reached, or fault
            time.sleep(0.02)
    assert axis.session.verdict == "pass", axis.session.result.reason
    assert -3.8 < axis.session.metrics["final_angle_deg"] < -3.7
