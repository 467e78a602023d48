BEGIN TRANSACTION;
CREATE TABLE jobs (
        number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, name TEXT NOT NULL, job TEXT NOT NULL,
        follow INTEGER NOT NULL, state TEXT NOT NULL DEFAULT 'queued', error TEXT, submitted_utc TEXT NOT NULL,
        finished_utc TEXT, real_time_factor REAL, good_share REAL
    );
INSERT INTO "jobs" VALUES(1,'69ae6a2bb4a943bf','pass','/data/job.toml',0,'queued',NULL,'2026-12-20T03:29:35',NULL,NULL,NULL);
CREATE INDEX by_state ON jobs (state, number);
COMMIT;
PRAGMA user_version = 1;
