import contextlib
import csv
import gzip
import io
import itertools
import sqlite3
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ied.common.errors import InputError
from ied.settings.store_limits import StoreLimits
from ied.station.store import queries
from ied.station.store.database import reading, uri_of
from ied.station.store.queries import Filter
from ied.station.store.writer import Writer
from ied.station.web.view import view_of
from tests.ied.station.store.entries import event, record
from tests.support import EPOCH_NS, LINE_TOML, ROOT

SERIALS = itertools.count()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "events.db"


def write(path, events, records=(), **limits):
    with contextlib.closing(Writer(StoreLimits(path, **limits))) as writer:
        writer.write(events, records)


def stored(path, **wanted):
    with reading(path) as database:
        return list(queries.events(database, Filter(**wanted), by_time=True))


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 3)), min_size=1, max_size=30))
def test_in_any_order_and_with_repeats_the_highest_revision_is_stored_once(tmp_path, arrivals):
    path = tmp_path / f"{next(SERIALS)}.db"
    statuses = ("undetermined", "located", "external", "located")
    write(path, [event(n, revision=k, status=statuses[k]) for n, k in arrivals])
    highest = dict(sorted(arrivals))
    assert [(e["id"], e["revision"]) for e in stored(path)] == [
        (f"a{n}.0", k) for n, k in highest.items()
    ]
    with reading(path) as database:
        counts = Counter(queries.counts(database, "test"))
        assert counts == Counter(statuses[k] for k in highest.values())
        assert sum(queries.places(database, "test", 180)["counts"]) == counts["located"]


def half(origin="two", **changes):
    """What a run makes of B's flag alone."""
    facts = {"id": "b1.0", "flag_ids": ("b1",), "status": "undetermined"}
    return event(1, origin, **facts | changes)


def whole(origin="one", **changes):
    return event(1, origin, **{"replaces": ("b1.0",)} | changes)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("hours", [0, 3])
def test_an_event_holds_against_another_runs_part_of_it_whatever_their_times(path, order, hours):
    write(path, [whole(), half(time_ns=EPOCH_NS + hours * 3600 * 10**9)][::order])
    assert [(e["number"], e["id"], e["status"]) for e in stored(path)] == [(1, "a1.0", "located")]
    with reading(path) as database:
        assert +Counter(queries.counts(database, "test")) == {"located": 1}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("later", [{"flag_ids": ("a1", "b1", "m1")}, {"revision": 3}])
def test_of_two_runs_the_fuller_holds_and_then_the_higher_revision(path, order, later):
    write(path, [whole(revision=2), whole("two", **later)][::order])
    assert [(e["number"], e["origin"]) for e in stored(path)] == [(1, "two")]


@pytest.mark.parametrize("order", [1, -1])
def test_two_events_that_prove_to_be_one_leave_one(path, order):
    write(path, [event(1), half("one")])
    write(path, [whole(revision=1), half("one", revision=1, reasons=("withdrawn",))][::order])
    assert [(e["number"], e["id"], e["revision"]) for e in stored(path)] == [(1, "a1.0", 1)]


@pytest.mark.parametrize("order", [1, -1])
def test_an_event_that_proves_to_be_two_leaves_two(path, order):
    write(path, [whole()])
    write(path, [event(1, revision=1, flag_ids=("a1",)), half("one")][::order])
    assert sorted(e["flag_ids"] for e in stored(path)) == [["a1"], ["b1"]]


def test_events_that_share_a_time_and_a_report_but_no_id_both_stay(path):
    write(path, [whole(), event(1, "two", id="a1.1", follows="fault")])
    assert [e["id"] for e in stored(path)] == ["a1.0", "a1.1"]


def test_a_locator_that_counts_its_ids_anew_in_each_run_loses_no_event(path):
    write(path, [event(1), event(2, "two", id="a1.0")])
    assert len(stored(path)) == 2


def test_another_run_that_takes_two_faults_for_one_does_not_remove_the_first(path):
    write(path, [whole(), event(3, "two", flag_ids=("a3", "b1", "m3"), replaces=("b1.0",))])
    assert [e["origin"] for e in stored(path)] == ["one", "two"]


def test_a_half_that_turns_out_to_be_part_of_a_fuller_event_goes(path):
    write(path, [whole(flag_ids=("a1", "a2", "b1")), half(id="b2.0", flag_ids=("b2",))])
    write(path, [half(id="b2.0", revision=1, flag_ids=("a1", "b2"), replaces=("a1.0",))])
    assert [(e["number"], e["origin"]) for e in stored(path)] == [(1, "one")]


def test_retention_drops_what_was_stored_first(path):
    numbers = range(20, 0, -1)
    write(path, map(event, numbers), map(record, numbers), keep_events=10, keep_mb=0.0035)
    with reading(path) as database:
        kept = [queries.event_report(database, n) for n in range(1, 21)]
        assert [each and len(each.records) for each in kept] == [None] * 10 + [0] * 7 + [1] * 3
        assert queries.counts(database, "test") == {"located": 10}
        assert database.execute("SELECT count(*) FROM event_flags").fetchone() == (20,)


def test_kill_9_during_a_write_leaves_a_store_that_opens_whole(path):
    script = """
import itertools, pathlib, sys
from ied.settings.store_limits import StoreLimits
from ied.station.store.writer import Writer
from tests.ied.station.store.entries import event, record
writer = Writer(StoreLimits(pathlib.Path(sys.argv[1])))
for n in itertools.count(writer.totals()[0] + 1):
    writer.write([event(n)], [record(n, 300_000)])
    print(n, flush=True)
"""
    for wait_s in np.random.default_rng(0).uniform(0, 0.05, 4):
        command = [sys.executable, "-c", script, path]
        with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT) as writer:
            first = writer.stdout.readline()
            time.sleep(wait_s)
            writer.kill()
            promised = int((first + writer.stdout.read()).split()[-1])
        with reading(path) as database:
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            count = queries.counts(database, "test")["located"]
            assert count in (promised, promised + 1)
            for n in range(1, count + 1):
                assert queries.event_report(database, n).records == (record(n, 300_000)[1],)


def test_the_page_asks_no_more_of_100_000_events_than_of_100(tmp_path):
    def steps(count):
        write(path := tmp_path / f"{count}.db", map(event, range(100)))
        with contextlib.closing(sqlite3.connect(path)) as database, database:
            database.execute(
                "WITH RECURSIVE n(k) AS "
                "(SELECT 1 WHERE ?1 > 1 UNION ALL SELECT k + 1 FROM n WHERE k + 1 < ?1) "
                "INSERT INTO events SELECT NULL, line, id || k, origin, time_ns, status, "
                "fault_type, distance_km, layout, '{}' FROM n, (SELECT * FROM events LIMIT 100)",
                [count // 100],
            )
        counter = itertools.count()
        with reading(path) as database:
            assert queries.counts(database, "test") == {"located": count}
            database.set_progress_handler(lambda: next(counter) < 0, 1)
            for more in ({}, {"status": "located"}, {"status": "external"}, {"before": 60}):
                list(queries.events(database, Filter(line="test", **more), 26))
            queries.places(database, "test", 180)
            queries.counts(database, "test")
        return next(counter)

    assert steps(100_000) < 1.1 * steps(100)


def test_a_file_that_is_not_this_store_is_refused_and_left_alone(tmp_path):
    (text := tmp_path / "line.toml").write_text(LINE_TOML)
    write(newer := tmp_path / "newer.db", [])
    for path, statement in (
        (newer, "PRAGMA user_version = 4"),
        (other := tmp_path / "other.db", "CREATE TABLE t (a)"),
    ):
        with contextlib.closing(sqlite3.connect(path)) as database:
            database.execute(statement)
    for path, words in (
        (text, "not an event store"),
        (other, "not an event store"),
        (newer, "version 3; got 4"),
    ):
        before = path.read_bytes()
        with pytest.raises(InputError, match=words):
            write(path, [event(1)])
        with pytest.raises(InputError, match=words):
            stored(path)
        assert path.read_bytes() == before


@pytest.mark.parametrize("name", ["a?mode=rw", "b#1", "50% c%41", "file:ü d"])
def test_any_name_is_the_stores_own(tmp_path, name):
    write(path := Path(f"/{tmp_path}", name, name), [event(1)])
    assert len(stored(path)) == 1


@pytest.mark.parametrize(
    "name", [r"\\server\share\a #1.db", r"\\?\UNC\server\b\c.db", r"C:\50%.db"]
)
def test_sqlite_is_given_a_windows_path_as_it_is(tmp_path, monkeypatch, name):
    """Here a backslash is a letter like any other, so the whole path names one file."""
    monkeypatch.chdir(tmp_path)
    write(tmp_path / name, [event(1)])
    uri = f"{uri_of(PureWindowsPath(name))}?mode=ro"
    with contextlib.closing(sqlite3.connect(uri, uri=True)) as database:
        assert queries.counts(database, "test") == {"located": 1}


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_store_of_each_version_opens_whole_and_takes_more(path, version):
    saved = Path(__file__).with_name(f"store-v{version}.db.gz")
    path.write_bytes(gzip.decompress(saved.read_bytes()))
    write(path, [event(1)])
    with reading(path) as database:
        event_report = queries.event_report(database, 1)
    view = view_of(event_report, {})
    assert (view["event"]["line"], view["event"]["fault_type"]) == ("B", "CAG")
    assert view["event"]["distance_km"] == pytest.approx(58.26, abs=2)
    assert [(len(r["channels"]), bool(r["marks"])) for r in view["records"]] == [(6, True)] * 2
    assert len(stored(path)) == 2
    assert (view["event"]["finding"] or {}).get("cause") == {3: "bird streamer"}.get(version)
    write(new := path.with_name("new.db"), [])
    with reading(path) as ours, reading(new) as theirs:
        schema = "SELECT name, sql FROM sqlite_master ORDER BY name"
        assert ours.execute(schema).fetchall() == theirs.execute(schema).fetchall()


def test_a_migration_that_is_killed_at_any_statement_loses_nothing(tmp_path):
    script = """
import gzip, itertools, os, pathlib, sqlite3, sys
from ied.station.store.database import open_for_writing
saved, folder, connect = *map(pathlib.Path, sys.argv[1:]), sqlite3.connect
for last in itertools.count():
    (path := folder / f"{last}.db").write_bytes(gzip.decompress(saved.read_bytes()))
    if not os.fork():
        def doomed(*arguments, counter=itertools.count(), **options):
            database = connect(*arguments, **options)
            database.set_trace_callback(lambda _: next(counter) == last and os.kill(os.getpid(), 9))
            return database
        sqlite3.connect = doomed
        open_for_writing(path)
        os._exit(0)
    if not os.wait()[1]:
        break
"""
    saved = Path(__file__).with_name("store-v1.db.gz")
    subprocess.run([sys.executable, "-c", script, saved, tmp_path], check=True, cwd=ROOT)
    (first := tmp_path / "first").write_bytes(gzip.decompress(saved.read_bytes()))
    with reading(first) as database:
        whole, versions = queries.event_report(database, 1), []
    for path in tmp_path.glob("*.db"):
        with reading(path) as database:
            versions += database.execute("PRAGMA user_version").fetchone()
            assert queries.event_report(database, 1) == whole
        write(path, [event(1)])
        with reading(path) as database:
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            assert queries.event_report(database, 1) == whole
            assert queries.counts(database, "test") == {"located": 1}
    assert set(versions) == {1, 3} and versions.count(1) > 10


def test_the_command_lists_filters_and_exports(ied, path, tmp_path):
    odd = {"line": "=1+1", "warnings": ("@SUM(1)", "é")}
    write(
        path,
        [event(3), event(1, fault_type="BC"), event(2, status="external"), event(4, **odd)],
        [record(3)],
    )

    def numbers(*options):
        return [each["number"] for each in ied("events", "--json", *options)]

    assert numbers() == [2, 3, 1, 4]
    assert numbers("--last=2") == [3, 4]
    assert numbers("--type=bc") == numbers("--to-km=10") == [2]
    assert numbers("--status=external") == [3]
    assert numbers("--line", "=1+1") == numbers("--from-km=25") == [4]
    assert numbers(
        "--since=2026-03-14T09:26:18Z", "--until=2026-03-14T10:26:19.000000001+01:00"
    ) == [3, 1]
    assert "21.90 km from A, 158.10 km from B" in ied("events", 1)

    rows = list(csv.DictReader(io.StringIO(ied("events", "--csv").removeprefix("\ufeff"))))
    assert [(row["line"], row["warnings"]) for row in rows[2:]] == [
        ("test", ""),
        ("'=1+1", "'@SUM(1); é"),
    ]

    ied("events", 1, "--export", out := tmp_path / "out")
    assert sorted(each.name.removeprefix("event-000001") for each in out.iterdir()) == [
        "-A.cfg",
        "-A.dat",
        ".json",
        ".txt",
    ]
    (out / "event-000001.txt").write_text("my notes")
    assert "--force" in ied("events", "--export", out, code=2)
    assert (out / "event-000001.txt").read_text() == "my notes"


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--since=14/03/2026", "--since: expected a date"),
        ("--status=found", "--status: expected one of located"),
        ("--from-km=nan", "--from-km: expected a number"),
        ("--store=absent.db", "there is no store here"),
        ("99", "no event has the number 99"),
    ],
)
def test_a_bad_option_is_named(ied, path, option, words):
    write(path, [event(1)])
    assert words in ied("events", option, code=2)
