"""Records in the formats of other tools, against those tools' own readers."""

import gc
import sys

import asammdf
import lvm_read
import numpy as np
import pyarrow
import pytest
from pyarrow import parquet
from scipy.io import savemat

from hilbench.errors import InputError
from hilbench.files.choices import choices_of
from hilbench.files.formats.signals import MAX_SAMPLES
from hilbench.files.tables import read_table

TIME, ANGLE = np.arange(50) / 100, np.arange(50.0) ** 2
TWINCAT = (
    "Name;Scope;\nFile;C:\\a.csv;\nStarttime of export;1;Monday;\nEndtime of export;2;Monday;\n\n\n"
    "Name;ActPos;Flag;Name;Torque\nUnit;° (Angle);(None);Unit;Nm (Torque)\n\n"
    "0;0;1;0;4\n1;0,5;1;2;6\n2;1;1;4;8\n3;1,5;1\n4;2;0\n5;2,5;0\nEOF\n"
)
LABVIEW_SEGMENT = (
    "\t\nChannels\t1\t\nSamples\t2\t\nDate\t2030/01/05\t\nTime\t10:00:0{0}\t\nY_Unit_Label\trad\t\n"
    "X_Dimension\tTime\t\nX0\t0.0\t\nDelta_X\t0.5\n***End_of_Header***\t\t\nX_Value\tAngle\tComment\n\t{0}\n\t{1}\n"
)
LABVIEW = "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\tNo\n***End_of_Header***\t\n"


def read(path, columns=None, keys=("time_s", "angle_deg")):
    return read_table(path, keys, choices=choices_of(columns))


def write_mdf(path, *signals):
    with asammdf.MDF(version="4.10") as mdf, path.open("w+b") as file:
        for signal in signals:
            mdf.append([signal])
        mdf.save(file)


WRITERS = {
    "vectors": (lambda path: savemat(path, {"time_s": TIME, "angle_deg": ANGLE, "gain": 2.0}), None),
    "version 4": (
        lambda path: savemat(path, {"t": TIME, "q": ANGLE}, format="4"),
        ["time=t:s", "position=q:deg"],
    ),
    "matrix": (lambda path: savemat(path, {"d": [TIME, ANGLE]}), ["time=d(1):s", "position=d(2):deg"]),
    "structure": (
        lambda path: savemat(path, {"out": {"time_ms": 1000 * TIME, "signals": {"values": ANGLE}}}),
        ["position=out.signals.values:deg"],
    ),
    "parquet": (
        lambda path: parquet.write_table(pyarrow.table({"time_s": TIME, "Angle (°)": ANGLE}), path),
        None,
    ),
    "parquet with stamps": (
        lambda path: parquet.write_table(
            pyarrow.table({"at": np.datetime64("2030-01-05", "ms") + 10 * np.arange(50), "angle_deg": ANGLE}),
            path,
        ),
        None,
    ),
    "mdf": (lambda path: write_mdf(path, asammdf.Signal(ANGLE, TIME, name="Position", unit="deg")), None),
}


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("form", WRITERS)
def test_a_binary_record_gives_its_numbers_and_a_cut_one_a_message(tmp_path, capfd, form):
    (write, columns), path = WRITERS[form], tmp_path / "record.mat"
    write(path)
    table = read(path, columns)
    assert table["time_s"] == pytest.approx(TIME) and table["angle_deg"].tolist() == ANGLE.tolist()
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="is not a readable"):
        read(path, columns)
    gc.collect()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"time_s": TIME, "angle_deg": ANGLE[:-1]}, "angle_deg has 49 samples, and time_s has 50"),
        (
            {"time_s": TIME, "angle_deg": np.where(ANGLE == 4, np.nan, ANGLE)},
            "sample 3: angle_deg is not a finite",
        ),
        ({"time_s": TIME, "angle_deg": 1j * ANGLE}, "does not hold real numbers"),
        ({"t": TIME, "q": ANGLE}, "'t' has no unit; no heading names the position. It holds 't', 'q'"),
        ({"time_s": TIME, "angle_deg": np.zeros(MAX_SAMPLES + 1, "i1")}, "the limit is 1000000"),
        (
            {"time_s": TIME, "ref": {"angle_deg": ANGLE}, "raw": np.zeros(MAX_SAMPLES + 1, "i1")},
            "no heading names",
        ),
        ({"gain": 2.0}, "holds no vector"),
    ],
)
def test_a_mat_file_that_cannot_be_used_says_why(tmp_path, variables, message):
    savemat(tmp_path / "a.mat", variables)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.mat")


def test_a_format_whose_extra_is_missing_names_it(tmp_path, monkeypatch):
    WRITERS["mdf"][0](tmp_path / "a.mf4")
    monkeypatch.setitem(sys.modules, "asammdf", None)
    with pytest.raises(InputError, match="pip install asammdf"):
        read(tmp_path / "a.mf4")


def test_channels_at_different_rates_meet_on_one_clock(tmp_path):
    (tmp_path / "scope.csv").write_text(TWINCAT, encoding="cp1252")
    table = read(tmp_path / "scope.csv", keys=("time_s", "angle_deg", "load_nm"))
    assert table["time_s"].tolist() == [0, 0.001, 0.002, 0.003, 0.004]
    assert (table["angle_deg"].tolist(), table["load_nm"].tolist()) == ([0, 0.5, 1, 1.5, 2], [4, 5, 6, 7, 8])
    assert "1 of its samples are left out" in table.notes[0]
    (tmp_path / "scope.csv").write_text(TWINCAT.replace("2;1;1", "2;oops;1"))
    with pytest.raises(InputError, match="line 12: 'oops'"):
        read(tmp_path / "scope.csv")


def test_the_segments_of_a_labview_file_are_joined(tmp_path):
    (tmp_path / "a.lvm").write_text(LABVIEW + LABVIEW_SEGMENT.format(0, 2) + LABVIEW_SEGMENT.format(1, 3))
    table = read(tmp_path / "a.lvm")
    assert table["time_s"].tolist() == [0, 0.5, 1, 1.5]
    assert table["angle_deg"] == pytest.approx(np.degrees([0, 2, 1, 3]))
    assert [path.name for path in tmp_path.iterdir()] == ["a.lvm"]


def test_every_channel_of_a_twincat_export_is_what_pytcs_reads(vendor_dir):
    import pytcs

    scope = pytcs.ScopeFile(vendor_dir / "twincat_scope.csv")
    scope.load()
    assert len(list(scope)) == 21
    for name, channel in scope.items():
        table = read(vendor_dir / "twincat_scope.csv", {"position": f"{name}*1:deg"})
        assert table["angle_deg"].tolist() == np.asarray(channel.values, float).tolist(), name
        assert table["time_s"] == pytest.approx(np.asarray(channel.time) / 1000), name


def test_a_labview_file_is_what_lvm_read_reads(vendor_dir):
    path = vendor_dir / "labview_short.lvm"
    table = read(path, ["load=Excitation (Trigger)", "position=2*1:deg"], ("time_s", "load_n", "angle_deg"))
    theirs = lvm_read.read_str(path.read_text())[0]["data"]
    assert np.array_equal(np.column_stack([table["load_n"], table["angle_deg"]]), theirs[:, :2])
    assert table["load_n"][0] == 0.914018 and table["time_s"] == pytest.approx(np.arange(10) / 25_600)
