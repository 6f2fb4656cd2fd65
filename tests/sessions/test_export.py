import csv
import json
import sys
from dataclasses import replace

import can
import numpy as np
import pytest
from scipy.io import loadmat

from hilbench.errors import InputError
from hilbench.logs.reader import open_session
from hilbench.reports.export import export_session
from hilbench.sessions.channels import channels_for
from hilbench.sessions.record import Traffic
from tests.sessions.synthetic import HOSTILE, hostile_info, make_rows, write_log

ROWS = make_rows(100)
CHANNELS = channels_for("elevation")
UNITS = {channel.name: channel.unit for channel in CHANNELS}
FRAMES = [
    Traffic(-0.25, True, bytes(range(8)), 0x201),
    Traffic(0.001, False, b"\xff", 0x181),
    Traffic(0.5, True, b"", 0x009, True),
]


@pytest.fixture
def log(tmp_path):
    return write_log(tmp_path / "run.mcap", ROWS, hostile_info(), traffic=FRAMES)


def test_csv_holds_names_and_exact_numbers_and_nothing_else(log):
    with export_session(log, log.with_suffix(".CSV")).open() as file:
        header, *rows = csv.reader(file)
    assert header == list(UNITS)
    assert np.array_equal(np.array(rows, float), ROWS)


def test_scipy_reads_mat(log):
    found = loadmat(export_session(open_session(log), log.with_suffix(".mat")), simplify_cells=True)
    assert np.array_equal(np.column_stack([found[name] for name in UNITS]), ROWS)
    assert found["units"]["motor_torque_nm"] == "N·m"
    assert found["session"]["name"] == HOSTILE
    assert "no simulated load" in found["session"]["coupling"]


def test_pyarrow_reads_parquet(log):
    table = pytest.importorskip("pyarrow.parquet").read_table(
        export_session(log, log.with_suffix(".parquet"))
    )
    assert np.array_equal(np.column_stack([column.to_numpy() for column in table.columns]), ROWS)
    assert {field.name: field.metadata[b"unit"].decode() for field in table.schema} == UNITS
    assert "no simulated load" in json.loads(table.schema.metadata[b"hilbench"])["coupling"]


@pytest.mark.parametrize("suffix", [".mf4", ".MDF"])
def test_asammdf_reads_mdf(log, suffix):
    with pytest.importorskip("asammdf").MDF(export_session(log, log.with_suffix(suffix))) as mdf:
        for index, channel in enumerate(CHANNELS):
            signal = mdf.get(channel.name)
            assert np.array_equal(signal.samples, ROWS[:, index])
            assert np.array_equal(signal.timestamps, ROWS[:, 0])
            assert signal.unit == channel.unit
        assert "no simulated load" in mdf.header.description
        assert "<script>" in mdf.header.description


@pytest.mark.parametrize("suffix", [".csv", ".mat", ".parquet", ".mf4"])
def test_a_run_without_samples_exports(log, suffix):
    session = open_session(log)
    empty = replace(session, channels={name: values[:0] for name, values in session.channels.items()})
    assert b"angle_deg" in export_session(empty, log.with_suffix(suffix)).read_bytes()


@pytest.mark.parametrize("suffix", [".asc", ".blf", ".log", ".trc"])
def test_python_can_reads_the_frames(log, suffix, caplog):
    with can.LogReader(export_session(log, log.with_suffix(suffix))) as reader:
        messages = list(reader)
    found = [(not m.is_rx, bytes(m.data), m.arbitration_id, m.is_remote_frame) for m in messages]
    # python-can's TRC writer has no remote frames.
    assert found == [frame[1:] for frame in FRAMES if not (frame.remote and suffix == ".trc")]
    assert messages[1].timestamp - messages[0].timestamp == pytest.approx(0.251, abs=1e-5)
    assert not any(message.is_extended_id for message in messages)
    assert "not implemented" not in caplog.text


def test_serial_traffic_is_text_only(tmp_path):
    log = write_log(tmp_path / "run.mcap", ROWS, traffic=[Traffic(0.5, True, b"v 0\n")])
    assert export_session(log, tmp_path / "a.txt").read_text() == "    0.500000  TX  76 20 30 0a  |v 0.|\n"
    with pytest.raises(InputError, match=r"Export to \.txt"):
        export_session(log, tmp_path / "a.asc")


def test_refusals_leave_no_file(tmp_path, monkeypatch):
    log = write_log(tmp_path / "run.csv", ROWS)
    monkeypatch.setitem(sys.modules, "asammdf", None)
    refusals = {
        "a.xls": "must end in",
        "a.mf4": "pip install",
        "a.blf": "record_traffic",
        "run.csv": "log itself",
    }
    for name, message in refusals.items():
        with pytest.raises(InputError, match=message):
            export_session(log, tmp_path / name, overwrite=True)
    assert list(tmp_path.iterdir()) == [log]
    assert open_session(log).verdict == "pass"
