"""The queue, in SQLite. Every change of state is one statement, so a kill leaves it consistent."""

import datetime
import json
import sqlite3
import threading
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from .._base import InputError
from .._products import Verdict

MAX_WAITING = 1000
MOST_CRASHES = 3  # of the server while one job runs; the job may be their cause, by taking all memory
State = Literal["queued", "running", "done", "failed", "cancelled"]
# The schema's version is the number of these that have run. Only ever add to the end.
_MIGRATIONS = [
    """CREATE TABLE jobs (
        number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, name TEXT NOT NULL, job TEXT NOT NULL,
        follow INTEGER NOT NULL, state TEXT NOT NULL DEFAULT 'queued', error TEXT, submitted_utc TEXT NOT NULL,
        finished_utc TEXT, real_time_factor REAL, good_share REAL
    );
    CREATE INDEX by_state ON jobs (state, number);""",
    """ALTER TABLE jobs ADD COLUMN verdict TEXT;
    ALTER TABLE jobs ADD COLUMN options TEXT NOT NULL DEFAULT '{}';
    ALTER TABLE jobs ADD COLUMN warnings TEXT NOT NULL DEFAULT '[]';""",
    "ALTER TABLE jobs ADD COLUMN crashes INTEGER NOT NULL DEFAULT 0",
]


class Record(BaseModel):
    """A job, as the service shows it."""

    id: str
    name: str
    job: str
    follow: bool
    options: dict[str, Any]  # of `run`, as they were submitted
    state: State
    error: str | None
    submitted_utc: str
    finished_utc: str | None
    real_time_factor: float | None
    good_share: float | None
    verdict: Verdict | None  # once it is done
    warnings: list[str]
    progress: float = 0.0


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")


class Queue:
    def __init__(self, path: Path, *, has_locks: bool = True) -> None:
        self._lock = threading.RLock()
        try:
            # The server holds the folder, and this is its only connection, so it can do without locks.
            address = f"{path.absolute().as_uri()}?nolock={int(not has_locks)}"
            self._database = sqlite3.connect(address, isolation_level=None, check_same_thread=False, uri=True)
            (version,) = self._database.execute("PRAGMA user_version").fetchone()
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path}: {error}") from None
        if version > len(_MIGRATIONS):
            raise InputError(f"{path}: schema version {version} needs a newer dorfringe")
        for number, script in enumerate(_MIGRATIONS[version:], version + 1):
            self._database.executescript(f"BEGIN; {script}; PRAGMA user_version = {number}; COMMIT;")
        self._database.row_factory = sqlite3.Row

    def _rows(self, statement: str, *values: Any) -> list[sqlite3.Row]:
        with self._lock:
            return self._database.execute(statement, values).fetchall()

    def _records(self, statement: str, *values: Any) -> list[Record]:
        return [
            Record(**dict(row) | {key: json.loads(row[key]) for key in ("warnings", "options")})
            for row in self._rows(statement, *values)
        ]

    def _one(self, statement: str, *values: Any) -> Record | None:
        return next(iter(self._records(statement, *values)), None)

    def _changed(self, job_id: str, statement: str, *values: Any) -> Record | None:
        """Return the job, if the statement changed it. SQLite has RETURNING only from 3.35 on."""
        with self._lock:
            return self.get(job_id) if self._database.execute(statement, values).rowcount else None

    def add(self, name: str, job: Path, follow: bool, options: dict[str, Any] | None = None) -> Record | None:
        """None if the queue is full."""
        job_id = uuid.uuid4().hex[:16]
        return self._changed(
            job_id,
            "INSERT INTO jobs (id, name, job, follow, options, submitted_utc) SELECT ?, ?, ?, ?, ?, ? "
            "WHERE (SELECT count(*) FROM jobs WHERE state = 'queued') < ?",
            *(job_id, name, str(job), follow, json.dumps(options or {}), _now(), MAX_WAITING),
        )

    def get(self, job_id: str) -> Record | None:
        return self._one("SELECT * FROM jobs WHERE id = ?", job_id)

    def newest(self, limit: int, offset: int) -> list[Record]:
        return self._records("SELECT * FROM jobs ORDER BY number DESC LIMIT ? OFFSET ?", limit, offset)

    def counts(self) -> dict[str, int]:
        return {row[0]: row[1] for row in self._rows("SELECT state, count(*) FROM jobs GROUP BY state")}

    def verdicts(self) -> dict[str, int]:
        return {row[0]: row[1] for row in self._rows("SELECT verdict, count(*) FROM jobs GROUP BY verdict")}

    def last_done(self) -> Record | None:
        return self._one("SELECT * FROM jobs WHERE state = 'done' ORDER BY finished_utc DESC, number DESC LIMIT 1")

    def claim(self) -> Record | None:
        """The next job to run. Live ones go first, since their data are arriving now."""
        with self._lock:
            record = self._one("SELECT * FROM jobs WHERE state = 'queued' ORDER BY follow DESC, number LIMIT 1")
            return record and self._changed(record.id, "UPDATE jobs SET state = 'running' WHERE id = ?", record.id)

    def remove(self, job_id: str) -> None:
        self._rows("DELETE FROM jobs WHERE id = ?", job_id)

    def requeue_interrupted(self, *, crashed: bool) -> None:
        self._rows("UPDATE jobs SET state = 'queued', crashes = crashes + ? WHERE state = 'running'", crashed)
        for row in self._rows("SELECT id FROM jobs WHERE state = 'queued' AND crashes >= ?", MOST_CRASHES):
            cause = f"the server ended abruptly {MOST_CRASHES} times while this job ran; it may need more memory"
            self.finish(row["id"], "failed", cause)

    def finish(
        self,
        job_id: str,
        state: State,
        error: str | None = None,
        real_time_factor: float | None = None,
        good_share: float | None = None,
        verdict: Verdict | None = None,
        warnings: Sequence[str] = (),
    ) -> Record | None:
        """None if the job had finished already."""
        return self._changed(
            job_id,
            "UPDATE jobs SET state = ?, error = ?, real_time_factor = ?, good_share = ?, verdict = ?, warnings = ?, "
            "finished_utc = ? WHERE id = ? AND state IN ('queued', 'running')",
            *(state, error, real_time_factor, good_share, verdict, json.dumps(warnings), _now(), job_id),
        )
