import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hilbench.errors import InputError
from hilbench.files.choices import choices_of
from hilbench.files.sheets import MAX_BYTES, MAX_ROWS
from hilbench.files.tables import read_table

COLUMNS = ["time_s", "angle_deg"]
TIMES, ANGLES = [0.0, 0.05, 1.125], [-5.0, 1234.5, 0.1 + 0.2]
CLEAN = "time_s,angle_deg\n0,-5\n0.05,1234.5\n1.125,0.30000000000000004\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.split("\n", 1)[1]


@pytest.fixture
def read(tmp_path):
    def call(content, columns=COLUMNS, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, columns, **options)

    return call


def workbook(path, *sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Prüfstand\nTime (s),Angle (°)\n" + BODY).encode("cp1252"),
    "cyrillic title": ("Стенд\n" + GERMAN).encode("cp1251"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": "\n".join('"' + line.replace(";", '","') + '"' for line in GERMAN.split()),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "sep line": "sep=;\n" + GERMAN,
    "titles": "Move 3, take 2\ntime_s is from the start\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "comment": CLEAN.replace("0.05", "# faster, from here\n0.05"),
    "capitals": CLEAN.upper(),
    "spelt": "time [sec], Angle in degrees\n" + BODY,
    "camel": "TimeS,AngleDeg\n" + BODY,
    "wrapped heading": '"Time\n(s)","Angle\n(deg)"\n' + BODY,
    "units row": "Time,Angle\ns,°\n" + BODY,
    "units twice": "time_s,angle_deg\n[s],deg\n" + BODY,
    "extra columns": "".join(f"note,{line},angle_ref_deg\n" for line in CLEAN.split()),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "numpy": "# time_s,angle_deg\n" + BODY,
    "numpy spaces": ("# time_s,angle_deg\n" + BODY).replace(",", "  "),
    "milliseconds": "Time (ms),angle_deg\n0,-5\n50,1234.5\n1125,0.30000000000000004\n",
    "microseconds in a row": "t,Angle\nREAL,REAL\n[µs],[°]\n0,-5\n5e4,1234.5\n1125e3,0.30000000000000004\n",
    "stamps": "When,angle_deg\n2030-01-05T23:59:59.5Z,-5\n2030-01-06 00:59:59.55+01:00,1234.5\n"
    "2030-01-06 00:00:00.625,0.30000000000000004\n",
    "labels that look like sums and comments": "mode,time_s,angle_deg\nmean,0,-5\n# 2,0.05,1234.5\n"
    "total,1.125,0.30000000000000004\n",
    "units after in": "Time in ms,Angle (in deg)\n0,-5\n50,1234.5\n1125,0.30000000000000004\n",
    "spaces inside headings": ("Time (s),Angle (deg),Temp (C)\n" + BODY.replace("\n", ",20\n")).replace(
        ",", "  "
    ),
    "true minus": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_exactly_the_same_numbers(read, form):
    table = read(FORMS[form])
    assert (table["time_s"].tolist(), table["angle_deg"].tolist()) == (TIMES, ANGLES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time_s;angle_deg\n0;0\n1;1,234\n", "line 3: angle_deg '1,234' could be 1.234 or 1234"),
        ("time_s;angle_deg\n0;0\n1;1.234\n", "line 3: angle_deg '1.234' could be 1.234 or 1234"),
        ("time_s;angle_deg\n0,5;0.5\n1;1,234\n", "line 3: angle_deg '1,234' could be"),
        ("time_s,angle_deg\n0,0\n0,5,1\n", "line 3: more cells"),
        ("time_s,angle_deg,\n0,0,\n0,5,1,\n", "line 3: more cells"),
        ("time_s,Angle (°/s)\n0,0\n", "is in '°/s', which is no unit of angle"),
        ("time_s,Angle (mil)\n0,0\n", r'--column "position=Angle \(mil\):UNIT"'),
        ("time,angle\n0,0\n", "'time' has no unit.*--column time=time:s --column position=angle:deg"),
        ("time_s,Position (counts)\n0,0\n", r"needs a constant.*Position \(counts\)\*FACTOR:deg"),
        ("time_s,angle_deg\nms,rad\n0,0\n", "line 1: 'time_s' is in s, but its unit is also given as ms"),
        ("times,angle_deg\n0,0\n", "line 1: there is no time column. The columns are 'times', 'angle_deg'"),
        ("time_s,angle_deg,Angle (°)\n0,0,1\n", "two columns could be the position"),
        ("Date,angle_deg\n01/02/2030 10:00,0\n01/03/2030 10:00,1\n", "line 2.*month first.*time=Date:dmy"),
        ("Time,angle_deg\n10:00,0\n10:01,1\n", "could be hours and minutes"),
        ("Time,angle_deg\n2030-02-28,0\n2030-02-30,1\n", "line 3.*is no date"),
        ("step,time_s,angle_deg\na,1,1\nTotal,1,1\n", "line 3: 'Total' sums up"),
        ("0,0\n1,1\n", "no header"),
        ("time_s raw count angle_deg\n0 1 2\n", "the header has 4 words"),
        ("", "no header"),
        ("time_s,angle_deg\n", "no rows"),
        ("time_s,angle_deg\n0,0\n1,\n", "line 3: angle_deg is empty"),
        ("time_s,angle_deg\n0,0\n1\n", "line 3: angle_deg is empty"),
        *[
            (f"time_s,angle_deg\n{bad},0\n", "line 2: time_s")
            for bad in ("nan", "inf", "1e999", "#N/A", "1_0")
        ],
        ('time_s,angle_deg\n0,"' + "1" * 200_000, "line 2: a cell never ends"),
        (b"\xd0\xcf\x11\xe0 and so on", "Save it as .xlsx or CSV"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        ("\n" * (MAX_ROWS + 1), "limit of 500000 rows"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_what_cannot_be_known_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_time_that_goes_backwards_names_its_line(read):
    table = read("sep=;\ntitle\ntime_s;angle_deg\n0;0\n\n2;0\n1;0\n")
    assert table.lines == [4, 6, 7]
    with pytest.raises(InputError, match="line 7: time_s is 1 after 2"):
        table.require_increasing("time_s")


def test_optional_and_text_columns(read):
    options = {"optional": ["max_rpm", "corner_rpm"]}
    table = read('Name,Torque (N·m),Max (1/min)\n"A, 1",2,3\n007,4,5\n', ["name", "load_nm"], **options)
    assert table["name"] == ["A, 1", "007"]
    assert table["max_rpm"].tolist() == [3, 5]
    assert "corner_rpm" not in table
    assert (
        "'Corner speed' has no unit, so it is not"
        in read("name,Corner speed\nA,1\n", ["name"], **options).notes[0]
    )
    with pytest.raises(InputError, match="line 2: max_rpm is empty"):
        read("name,max_rpm\nA,\nB,1\n", ["name", "max_rpm"])


@pytest.mark.parametrize(
    ("key", "heading", "size"),
    [
        ("angle_deg", "Position (rev)", 360),
        ("angle_deg", "angle_rad", 57.29577951),
        ("angle_deg", "Actual position [0.01°]", 0.01),
        ("position_mm", "Position in m", 1000),
        ("position_mm", "Position (in)", 25.4),
        ("position_mm", "pos/µm", 0.001),
        ("speed_rpm", "Velocity (rad/s)", 9.549296586),
        ("speed_rpm", "speed_rev_s", 60),
        ("speed_rpm", "Speed (min⁻¹)", 1),
        ("speed_rpm", "Speed (deg/sec)", 1 / 6),
        ("load_nm", "Torque (mN·m)", 0.001),
        ("load_nm", "Torque [N.mm]", 0.001),
        ("load_nm", "TORQUE (OZ-IN)", 0.007061552),
        ("load_nm", "Torque (ft·lbf)", 1.355818),
        ("load_nm", "torque_kgf_cm", 0.0980665),
        ("load_n", "Force (lbf)", 4.448222),
        ("inertia_kg_m2", "Rotor inertia (g·cm²)", 1e-7),
        ("inertia_kg_m2", "Inertia (×10⁻⁴ kg·m²)", 1e-4),
        ("inertia_kg_m2", "Inertia (oz-in-s^2)", 0.007061552),
        ("inertia_kg_m2", "Inertia (lb·in²)", 2.926397e-4),
    ],
)
def test_units_are_converted_by_the_factors_of_nist_811(read, key, heading, size):
    assert read(f"{heading};note\n2;a\n", [key])[key][0] == pytest.approx(2 * size, rel=1e-6)


@pytest.mark.parametrize(
    ("content", "columns", "sample_time"),
    [
        ("0,0\n500,1024\n", ["time=1:ms", "position=2/4096:rev"], None),
        ("Rig 7\n0,0;0\n0,5;90,0\n", {"time": "1:s", "position": "2:deg"}, None),
        ("x-axis,1\nsecond,Volt\n0,0\n0.5,9\n", ["time=1:s", "position=2*10:deg"], None),
        ("X,CH1,Start,Step\nSequence,Volt,-0.6,0.5\n0,0\n1,9\n", "position=CH1*10:deg", 0.5),
        ("0\n90\n", "position=1:deg", 0.5),
        ("a:b,x*2,angle_deg\n0,0,7\n0.5,-45,7\n", ["TIME=a:b:s", "position=x*2*-2:°"], None),
        ("Time,Enc A\ns,counts\n0,0\n0.5,900\n", ["position=enc a*0.1:deg"], None),
        ("d,angle_deg\n01/02/2030 23:59:59.5,0\n02/02/2030 12:00:00 AM,90\n", ["time=d:dmy"], None),
        ("Date;Time;angle_deg\n13.01.2030;23:59:59,5;0\n14.01.2030;00:00:00;90\n", None, None),
        ("Time,angle_deg\n05-Jan-2030 10:00:00,0\n05-Jan-2030 10:00:00.5,90\n", None, None),
    ],
)
def test_the_user_may_name_any_column(read, content, columns, sample_time):
    table = read(content, choices=choices_of(columns, sample_time))
    assert table["time_s"].tolist() == [0, 0.5] and table["angle_deg"] == pytest.approx([0, 90])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            "position=enk:deg",
            "line 2: --column position=enk:deg names no column. The columns are 'time_s', 'e",
        ),
        ("position=3:deg", "names no column"),
        ("speed=e:rpm", "no such role here. Choose from: time, position"),
        ("position=e:deg", r"the file gives 'e \(rad\)' in rad, not in deg"),
        ("position=e*0:deg", "a factor of 0"),
        ("position", "write ROLE=NAME"),
    ],
)
def test_a_wrong_choice_is_named(read, columns, message):
    with pytest.raises(InputError, match=message):
        read("Monday\ntime_s,e (rad)\n0,0\n1,1\n", choices=choices_of(columns))


def test_rows_that_are_left_out_are_counted(read):
    table = read("time_s,angle_deg,amps\n0,0,1\n,,2\n# 0.5,7,1\n\n1,1,1\n")
    assert table.lines == [2, 6] and "2 row(s) are left out, from line 3" in table.notes[0]
    assert read(FORMS["comment"]).notes == []


def test_a_workbook_is_read_from_the_sheet_that_has_the_table(tmp_path):
    rows = [["Move"], [], [None, "Time (s)", "Angle (°)"], [None, 0, 1.234], [], [None, "0,5", 2]]
    table = read_table(workbook(tmp_path / "a.xlsx", [["notes"]], rows), COLUMNS)
    assert (table["time_s"].tolist(), table["angle_deg"].tolist(), table.lines) == (
        [0, 0.5],
        [1.234, 2],
        [4, 6],
    )
    with pytest.raises(InputError, match="both hold a table"):
        read_table(workbook(tmp_path / "b.xlsx", rows, rows), COLUMNS)
    with pytest.raises(InputError, match="line 2: angle_deg 'True'"):
        read_table(workbook(tmp_path / "c.xlsx", [COLUMNS, [0, True]]), COLUMNS)


def test_a_workbook_that_unpacks_too_large_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(MAX_BYTES + 1))
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table(tmp_path / "big.xlsx", COLUMNS)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_any_float_survives_decimal_commas(read, values):
    rows = "".join(f"0.5;{value!r}\n" for value in values).replace(".", ",")
    assert read("time_s;angle_deg\n" + rows)["angle_deg"].tolist() == values


@given(st.text('time_s,angle_deg;\t"\n.-1e#', max_size=40))
def test_no_text_gives_a_traceback(read, text):
    try:
        table = read("time_s,angle_deg\n" + text)
    except InputError:
        return
    assert len(table["time_s"]) == len(table["angle_deg"]) == len(table.lines) > 0
