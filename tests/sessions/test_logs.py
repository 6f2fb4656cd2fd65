import json
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.stream_reader import StreamReader
from mcap.writer import Writer
from mcap_ros2.decoder import DecoderFactory

from hilbench.errors import InputError
from hilbench.logs import layout
from hilbench.logs.container import CHUNK_HEAD, Container
from hilbench.logs.notes import add_note
from hilbench.logs.reader import open_session, read_summary, read_traffic, session_from_rows
from hilbench.logs.writer import SessionWriter, reserve_log
from hilbench.sessions.channels import channels_for
from hilbench.sessions.record import Traffic
from tests.sessions.synthetic import EVENTS, judged, make_info, make_rows, table_of, write_log

FIXTURE = Path(__file__).parents[1] / "fixtures" / "session-v1.mcap"
NAMES = [channel.name for channel in channels_for("elevation")]
TRAFFIC = [Traffic(-0.25, True, b"\x01\x02\x03", 0x201), Traffic(0.5, False, b"", 0x701, True)]


@pytest.fixture
def log(tmp_path):
    return tmp_path / "run.mcap"


def test_everything_comes_back(log):
    rows = np.random.default_rng(0).normal(size=(2500, len(NAMES)))
    rows[:, 0].sort()
    info = make_info({"limit": [{"metric": "ticks", "min": 1}]}, identity={"product": "Müller"})
    session = open_session(write_log(log, rows, info, traffic=TRAFFIC, block=1700))
    assert np.array_equal(table_of(session), rows)
    assert (session.info, session.result) == (info, judged(rows, info))
    assert (session.events, session.damage, list(read_traffic(log))) == (EVENTS, [], TRAFFIC)
    assert isinstance(session.result.timing["ticks"], int)


@pytest.mark.parametrize("notes", [[], ["first", "second"]])
def test_the_mcap_libraries_decode_every_message_through_the_index(log, notes):
    rows = make_rows(200)
    write_log(log, rows, traffic=TRAFFIC)
    for note in notes:
        add_note(log, note)
    with log.open("rb") as file:
        assert list(StreamReader(file, validate_crcs=True).records)
        file.seek(0)
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])

        def decoded(topic):
            return [each.decoded_message for each in reader.iter_decoded_messages(topics=[topic])]

        assert [[getattr(tick, name) for name in NAMES] for tick in decoded("/ticks")] == rows.tolist()
        assert [(each.time_s, each.kind, each.text) for each in decoded("/events")] == [
            (event.time_s, event.kind, event.text) for event in EVENTS
        ]
        assert [(t.time_s, t.sent, t.data, t.can_id, t.remote) for t in decoded("/traffic")] == TRAFFIC
        assert next(reader.iter_messages(topics=["/ticks"]))[2].log_time == 1772362799_500_000_000
        statistics = reader.get_summary().statistics
        assert (statistics.message_count, statistics.attachment_count) == (len(rows) + 4, 3 + len(notes))
        attached = {each.name: json.loads(each.data) for each in reader.iter_attachments()}
    assert attached["hilbench/result.json"]["verdict"] == "pass"
    assert read_summary(log).notes == notes


def test_the_first_format_still_opens():
    session = open_session(FIXTURE)
    assert (session.verdict, session.damage, session.notes) == ("pass", [], ["At the start", "Added later"])
    assert session["angle_ref_deg"][-1] == 10
    assert session["motor_torque_nm"][0] == 50
    assert (session.events, list(read_traffic(FIXTURE))) == (EVENTS, TRAFFIC)


def test_what_was_flushed_opens_while_the_writer_lives(log):
    rows = make_rows()
    writer = SessionWriter(reserve_log(log), make_info())
    assert len(open_session(log)["time_s"]) == 0
    writer.write_rows(rows[:1234])
    writer.flush()
    session = open_session(log)
    assert (session.verdict, session.metrics["max_error_deg"]) == ("incomplete", 0.01)
    assert np.array_equal(table_of(session), rows[:1234])
    before = log.read_bytes()
    with pytest.raises(InputError, match="still be writing"):
        add_note(log, "too early")
    assert log.read_bytes() == before
    writer.close()


@pytest.fixture
def tiny(log):
    """Three chunks of one row. Returns the rows, the bytes, and where each row ends in them."""
    rows = make_rows()[[600, 1700, 2800]]
    data = write_log(log, rows, events=[], block=1).read_bytes()
    return rows, data, [data.index(row.tobytes()) + row.nbytes for row in rows]


def test_truncation_at_every_byte(log, tiny):
    rows, data, row_ends = tiny
    info_end = data.index(layout.encode_info(make_info())) + len(layout.encode_info(make_info())) + 4
    with log.open("r+b") as file:
        for size in reversed(range(len(data))):
            file.truncate(size)
            if size < info_end:
                with pytest.raises(InputError, match=r"cut short|empty"):
                    open_session(log)
                continue
            session = open_session(log)
            assert (session.verdict, bool(session.damage)) == ("incomplete", True)
            assert np.array_equal(table_of(session), rows[: sum(end <= size for end in row_ends)])


def test_a_flipped_bit_is_reported_and_costs_at_most_its_chunk(log, tiny):
    rows, data, row_ends = tiny
    row_bytes = rows[0].nbytes
    # Every byte, but for the plain text of the two infos and the schemas, which is sampled.
    text = [byte >= 32 and byte < 127 for byte in data]
    offsets = [at for at in range(len(data)) if at < 120 or at % 23 == 0 or not all(text[at - 8 : at + 8])]
    with log.open("r+b", buffering=0) as file:
        for at in offsets:
            file.seek(at)
            file.write(bytes([data[at] ^ 1 << at % 8]))
            session = open_session(log)
            assert (session.verdict, bool(session.damage)) == ("incomplete", True), at
            safe = [
                row
                for row, end in zip(rows.tolist(), row_ends, strict=True)
                if not end - row_bytes - 84 <= at < end
            ]
            found = table_of(session).tolist()
            assert found in (safe, rows.tolist()), at
            file.seek(at)
            file.write(data[at : at + 1])


def test_false_lengths_cost_little_memory(log, tiny):
    rows, data, row_ends = tiny
    lies = b"".join(CHUNK_HEAD.pack(6, size + 40, 0, 0, size, 0, 0, size) for size in (2**31, 200_000) * 5000)
    log.write_bytes(data[: row_ends[-1]] + lies)
    tracemalloc.start()
    session = open_session(log)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(table_of(session), rows)
    assert peak < 10e6


def forged(path, described):
    container = Container.create(path, "hilbench 9")
    container.attach(layout.INFO, json.dumps(described).encode(), 0)
    container.finish()
    container.close()


def foreign(path):
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start()
        writer.finish()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "no such file"),
        (Path.touch, "is empty"),
        (Path.mkdir, "is a folder"),
        (lambda path: path.write_text("time_s,angle_deg\n0,1\n"), "not a hilbench session log"),
        (lambda path: path.write_bytes(struct.pack("<Q", 2**63) * 99), "not a hilbench session log"),
        (foreign, "not a hilbench session log"),
        (lambda path: forged(path, {"format_version": 2}), "Upgrade hilbench"),
        (lambda path: forged(path, {"format_version": 1, "info": {"load": 3}}), "did not write"),
        (lambda path: forged(path, []), "did not write"),
    ],
)
def test_files_that_cannot_be_opened(log, make, message):
    make(log)
    with pytest.raises(InputError, match=message):
        open_session(log)


def test_a_log_is_never_overwritten(log, tmp_path):
    before = write_log(log).read_bytes()
    with pytest.raises(InputError, match="never overwritten"):
        reserve_log(log)
    with pytest.raises(FileExistsError):
        SessionWriter(log, make_info())
    with pytest.raises(InputError, match="does not exist"):
        reserve_log(None, tmp_path / "missing")
    assert log.read_bytes() == before
    names = {reserve_log(None, tmp_path).name for _ in range(3)}
    assert len(names) == 3
    assert not set("".join(names)) & set(':*?"<>| ')


def test_channels_are_views_or_load_late(log):
    rows = make_rows()
    assert np.shares_memory(session_from_rows(make_info(), judged(rows), rows, [])["angle_deg"], rows)
    summary = read_summary(write_log(log))
    log.unlink()
    assert list(summary.channels) == NAMES
    with pytest.raises(InputError, match="no such file"):
        summary["angle_deg"]
