"""The database's tables and views. A released migration never changes; a new version adds one."""

import re

from sqlite_utils import Database, Migrations

APPLICATION_ID = 0x504F4C42  # "POLB"
VERSION = 2

migrations = Migrations("polbench")

_VERSION_1 = """
create table runs (
    id integer primary key,
    uuid text not null unique,
    sequence text not null,
    status text not null check (status in ('running', 'interrupted', 'failed', 'complete')),
    started_at text not null,
    finished_at text,
    software text not null,
    bench text not null,
    laboratory text not null,
    device text not null,
    device_serial text not null,
    job text,
    attempt integer not null default 1,
    sample_rate_hz real,
    range1_v real,
    range2_v real,
    message text not null default ''
);

create index runs_by_status on runs (status, id);

create table files (sha256 text primary key, text text not null);

create table run_files (
    run_id integer not null references runs (id),
    role text not null,
    name text not null,
    sha256 text not null references files (sha256),
    primary key (run_id, role, name)
) without rowid;

create table instruments (
    run_id integer not null references runs (id),
    name text not null,
    driver text not null,
    address text not null,
    maker text not null,
    model text not null,
    serial text not null,
    firmware text not null,
    calibration_due text,
    calibrated text,
    primary key (run_id, name)
);

create table captures (
    id integer primary key,
    run_id integer not null references runs (id),
    attempt integer not null,
    step integer not null,
    state text not null,
    taken_at text not null,
    readback text not null,
    temperature_k real,
    samples integer,
    clipped real,
    rms1_v real,
    rms2_v real,
    unique (run_id, attempt, step)
);

create table spectra (
    capture_id integer not null references captures (id),
    frequency_hz real not null,
    j11 real, j22 real, j12_re real, j12_im real, n real,
    in_j11 real, in_j22 real, in_j12_re real, in_j12_im real,
    primary key (capture_id, frequency_hz)
) without rowid;

create table readings (
    run_id integer not null references runs (id),
    attempt integer not null,
    step integer not null,
    frequency_hz real not null,
    ratio_re real not null,
    ratio_im real not null,
    taken_at text not null,
    readback text not null,
    temperature_k real,
    primary key (run_id, attempt, step, frequency_hz)
);

create table events (
    id integer primary key,
    run_id integer not null references runs (id),
    at text not null,
    kind text not null,
    message text not null
);

create index events_by_run on events (run_id);

create table results (
    run_id integer primary key references runs (id),
    kind text not null,
    verdict text not null,
    temperature_k real,
    figures text not null,
    report text
);

create table slots (
    job text not null,
    due_at text not null,
    started_at text not null,
    finished_at text,
    after_run integer not null,
    outcome text check (outcome in ('passed', 'limit', 'refused', 'fault', 'overtaken')),
    message text not null default '',
    primary key (job, due_at)
);

create table notifications (
    uuid text primary key,
    job text not null,
    service text not null,
    at text not null,
    kind text not null,
    message text not null,
    sent_at text
);

create index notifications_unsent on notifications (job) where sent_at is null;

create view run_overview as
select id, sequence, status, verdict, started_at, finished_at, device, device_serial, job,
    (select count(*) from captures c where c.run_id = runs.id and c.attempt = runs.attempt) as captures,
    (select count(*) from readings r where r.run_id = runs.id and r.attempt = runs.attempt) as readings,
    message
from runs left join results on results.run_id = runs.id;

create view capture_table as
select run_id, step, taken_at, state, frequency_hz, j11, j22, j12_re, j12_im, n,
    json_extract(readback, '$.route') as route,
    json_extract(readback, '$.attenuation_db') as attenuation_db,
    temperature_k, clipped
from captures
join runs on runs.id = captures.run_id and runs.attempt = captures.attempt
join spectra on spectra.capture_id = captures.id;

create view voltmeter_table as
select run_id, step, taken_at,
    json_extract(readback, '$.route') as route,
    json_extract(readback, '$.detector') as output,
    json_extract(readback, '$.attenuation_db') as attenuation_db,
    frequency_hz, ratio_re, ratio_im, temperature_k
from readings join runs on runs.id = readings.run_id and runs.attempt = readings.attempt;

create view drift as
select run_id, started_at, device, device_serial, verdict, temperature_k, key as figure,
    json_extract(value, '$[0]') as value, json_extract(value, '$[1]') as standard_uncertainty
from results join runs on runs.id = results.run_id, json_each(results.figures)
"""

_VERSION_2 = """
create table unsafe (
    id integer primary key,
    run_id integer not null references runs (id),
    instrument text not null,
    address text not null,
    since text not null,
    message text not null,
    cleared_at text,
    cleared_by text
);

create unique index unsafe_now on unsafe (run_id, instrument) where cleared_at is null;

create table jobs (
    name text primary key,
    schedule text not null,
    known_since text not null,
    cron text,
    timezone text,
    every_s real,
    publish text,
    max_age_s real,
    retry_after_s real,
    max_retries integer not null
);

create table job_notes (
    job text not null,
    kind text not null,
    subject text not null,
    at text not null,
    primary key (job, kind, subject)
);

create table misdated_runs (run_id integer primary key references runs (id), noticed_at text not null);

create table archived_runs (
    run_id integer primary key references runs (id),
    archive text not null,
    archived_at text not null,
    low_hz real,
    high_hz real
)
"""

_OLD_SLOTS = """select rowid as id, job, due_at, started_at, finished_at, after_run, outcome, message,
    1 as try_number, 0 as requested, 0 as in_work, null as taken_at, 0 as misdated from {}"""
# A slot's time is no longer its key: it can be tried again, or be met twice by a clock that was wrong.
_NEW_SLOTS = f"""
alter table slots rename to old_slots;

create table slots (
    id integer primary key,
    job text not null,
    due_at text not null,
    started_at text not null,
    finished_at text,
    after_run integer not null,
    outcome text check (outcome in ('passed', 'limit', 'refused', 'fault', 'overtaken')),
    message text not null default '',
    try_number integer not null default 1,
    requested integer not null default 0,
    in_work integer not null default 0,
    taken_at text,
    misdated integer not null default 0
);

insert into slots {_OLD_SLOTS.format("old_slots")};

drop table old_slots;

create index slots_by_time on slots (job, due_at)
"""


@migrations()
def version_1(db: Database) -> None:
    """Create the tables and views of the first format."""
    # One statement at a time: executescript would commit the migration's transaction.
    for statement in _VERSION_1.split(";\n"):
        db.execute(statement)
    for table in ("captures", "spectra", "readings"):
        db.execute(
            f"create trigger {table}_are_raw before update on {table} "
            "begin select raise(abort, 'raw data is never changed'); end"
        )
    db.execute(f"pragma application_id = {APPLICATION_ID}")
    db.execute("pragma user_version = 1")


@migrations()
def version_2(db: Database) -> None:
    """Add what the second format keeps about unattended work."""
    for statement in (*_VERSION_2.split(";\n"), *_NEW_SLOTS.split(";\n")):
        db.execute(statement)
    db.execute("pragma user_version = 2")


def stand_in_for_migrations(db: Database, version: int) -> None:
    """Let an older file be read as it is: this connection alone gets the newer tables, empty."""
    if version < 2:
        for statement in _VERSION_2.split(";\n"):
            db.execute(re.sub(r"^\s*create (table|view)", r"create temp \1", statement))
        db.execute(f"create temp view slots as {_OLD_SLOTS.format('main.slots')}")
