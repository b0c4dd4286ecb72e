"""Keeps the store within its limits. What was no fault goes first. See docs/operations.md.

Each event and record has a rank, and the lowest goes first. Among equals the first to be stored
goes, since a replayed record can be of any year. An event with a finding stays, with its records,
and does not count against the limits.
"""

import sqlite3
from collections.abc import Iterator

from ied.settings.store_limits import StoreLimits
from locator.reasons import NO_FAULT_WAVE

# For each write, so that a lowered limit is reached in steps that hold nothing up.
MOST_PRUNED = 500
# The newest stay whatever their rank, up to this share of a limit, since a revision may raise it.
RECENT = 0.05
# A record stays for this share while no event names it, since the locator may be away.
AWAITED = 0.5
NO_FAULT, NO_EVENT, EXTERNAL_FAULT, UNDETERMINED, FAULT, TRIPPED = range(6)
# Those of the second line are in events that earlier releases stored.
_NO_FAULT_REASONS = (
    *(NO_FAULT_WAVE, "no_wave", "withdrawn"),
    *("nothing_lasts", "little_lasts", "nothing_reflects", "may_be_noise"),
)

FOUND = "SELECT event FROM findings"
_FOUND_RECORDS = (
    "SELECT record FROM findings CROSS JOIN event_flags USING (event) "
    "CROSS JOIN record_flags USING (flag_id)"
)
_RANK_EVENTS = f"""
UPDATE events_ranks SET rank = (
    SELECT CASE
        WHEN NOT json_valid(body) THEN {UNDETERMINED}
        WHEN json_array_length(body, '$.trips') THEN {TRIPPED}
        WHEN status = 'external' THEN iif(fault_type IS NULL, {NO_FAULT}, {EXTERNAL_FAULT})
        WHEN status = 'located' OR fault_type IS NOT NULL THEN {FAULT}
        WHEN EXISTS (SELECT * FROM json_each(body, '$.reasons') WHERE value IN {_NO_FAULT_REASONS})
            THEN {NO_FAULT}
        ELSE {UNDETERMINED}
    END FROM events WHERE events.number = events_ranks.number
) WHERE rank IS NULL
"""
# A record has the highest rank of the events that it shows, or with none the rank that is given.
_RANK_RECORDS = """
UPDATE records_ranks SET rank = (
    SELECT coalesce(max(events_ranks.rank), ?) FROM records
    CROSS JOIN record_flags ON record = records.number
    CROSS JOIN event_flags USING (flag_id)
    CROSS JOIN events ON events.number = event AND events.line = records.line
    CROSS JOIN events_ranks ON events_ranks.number = event
    WHERE records.number = records_ranks.number
) WHERE rank IS NULL
"""


def prune(database: sqlite3.Connection, limits: StoreLimits) -> None:
    """Call it within a transaction."""
    events, record_bytes = database.execute("SELECT * FROM totals").fetchone()
    most_bytes = 1e6 * limits.keep_mb
    if events <= limits.keep_events and record_bytes <= most_bytes:
        return
    if not database.execute("SELECT * FROM sqlite_master WHERE name = 'events_ranks'").fetchone():
        for statement in _rank_tables():
            database.execute(statement)
    database.execute(_RANK_EVENTS)
    database.execute(_RANK_RECORDS, [NO_EVENT])
    _trim(database, "events", "events", "1", FOUND, limits.keep_events)
    database.execute(_RANK_RECORDS, [NO_FAULT])  # those whose events have just gone
    _trim(database, "records", "record_bytes", "length(dat)", _FOUND_RECORDS, most_bytes)


def _rank_tables() -> Iterator[str]:
    """They are an index, made when the store is first full, and no part of its version.

    Triggers blank each rank that a change may have outdated, whichever program makes that change.
    """
    for table in ("events", "records"):
        ranks = f"{table}_ranks"
        yield f"CREATE TABLE {ranks} (number INTEGER PRIMARY KEY, rank INTEGER)"
        yield f"CREATE INDEX {table}_by_rank ON {ranks} (rank)"
        yield f"INSERT INTO {ranks} SELECT number, NULL FROM {table}"
        for change, step in (
            ("insert", f"INSERT INTO {ranks} VALUES (new.number, NULL)"),
            ("update", f"UPDATE {ranks} SET rank = NULL WHERE number = new.number"),
            ("delete", f"DELETE FROM {ranks} WHERE number = old.number"),
        ):
            yield f"CREATE TRIGGER {ranks}_{change} AFTER {change} ON {table} BEGIN {step}; END"
    # Each revision of an event files its flags anew.
    for change, row in (("insert", "new"), ("delete", "old")):
        yield (
            f"CREATE TRIGGER flags_ranks_{change} AFTER {change} ON event_flags BEGIN "
            "UPDATE records_ranks SET rank = NULL WHERE number IN "
            f"(SELECT record FROM record_flags WHERE flag_id = {row}.flag_id); END"
        )


def _trim(
    database: sqlite3.Connection, table: str, total: str, size: str, spared: str, limit: float
) -> None:
    def value(query: str) -> float:
        return float(database.execute(query).fetchone()[0])

    held = f"SELECT {total} FROM totals"
    if value(held) <= limit:
        return
    most = limit + value(f"SELECT total({size}) FROM {table} WHERE number IN ({spared})")
    room = limit / value(held) * value(f"SELECT count(*) FROM {table}_ranks")
    newest = value(f"SELECT max(number) FROM {table}")
    # The plus keeps SQLite to the index of the ranks.
    query = (
        f"SELECT number FROM {table}_ranks WHERE +number <= iif(rank = {NO_EVENT}, ?, ?) "
        f"AND number NOT IN ({spared}) ORDER BY rank, number LIMIT {MOST_PRUNED}"
    )
    settled = [newest - int(share * room) for share in (AWAITED, RECENT)]
    # The newest go too if nothing else is left.
    lowest = database.execute(query, settled).fetchall()
    lowest += database.execute(query, [newest, newest]).fetchall() * (len(lowest) < MOST_PRUNED)
    for number in lowest[:MOST_PRUNED]:
        if value(held) <= most:
            break
        database.execute(f"DELETE FROM {table} WHERE number = ?", number)
