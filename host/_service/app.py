"""The routes."""

import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Literal, get_args

from fastapi import Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, HTMLResponse, StreamingResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest
from pydantic import BaseModel, ConfigDict, Field

from .._base import InputError, OutsideRoots, program_version
from .._products import Verdict
from .._store import RESULTS as RESULT_NAMES
from .dispatcher import Dispatcher
from .events import job_events
from .guard import COOKIE, Guard, session_cookie
from .queue import MAX_WAITING, Record, State
from .runner import LOG, RESULTS


class Submission(BaseModel):
    model_config = ConfigDict(extra="forbid")

    job: str = Field(min_length=1, max_length=4096, description="A job file: absolute, or relative to a data root.")
    follow: bool = Field(default=False, description="Read recordings that are still growing.")
    backend: Literal["auto", "cuda", "cpu", "reference"] | None = None
    device: int | None = Field(default=None, ge=0, le=1023)
    threads: int | None = Field(default=None, ge=1, le=4096, description="Within the job's share of the cores.")
    late_s: float | None = Field(default=None, ge=0, le=86_400)
    idle_s: float | None = Field(default=None, gt=0, le=86_400)


def _metrics(dispatcher: Dispatcher) -> bytes:
    registry = CollectorRegistry()
    counts = dispatcher.queue.counts()
    last = dispatcher.queue.last_done()
    jobs = Gauge("dorfringe_jobs", "Jobs in each state.", ["state"], registry=registry)
    for state in get_args(State):
        jobs.labels(state).set(counts.get(state, 0))
    passes = Gauge("dorfringe_passes", "Jobs that are done, by verdict.", ["verdict"], registry=registry)
    verdicts = dispatcher.queue.verdicts()
    latest = Gauge(
        "dorfringe_last_verdict", "1 for the verdict of the last finished job.", ["verdict"], registry=registry
    )
    for verdict in get_args(Verdict):
        passes.labels(verdict).set(verdicts.get(verdict, 0))
        latest.labels(verdict).set(last is not None and last.verdict == verdict)
    running = [record.real_time_factor for record in dispatcher.running() if record.real_time_factor]
    for name, meaning, value in (
        ("queue_depth", "Jobs that are waiting.", counts.get("queued", 0)),
        (
            "real_time_factor",
            "Seconds of data correlated each second: by the slowest running job, or else by the last one.",
            min(running, default=last.real_time_factor if last else None),
        ),
        ("good_data_ratio", "The share of good data in the last finished job.", last.good_share if last else None),
    ):
        Gauge(f"dorfringe_{name}", meaning, registry=registry).set(float("nan") if value is None else value)
    return generate_latest(registry)


def create_app(dispatcher: Dispatcher, token: str | None) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        dispatcher.start()
        yield
        dispatcher.stop()

    # The interactive documentation would fetch scripts from elsewhere.
    app = FastAPI(title="dorfringe", version=program_version(), docs_url=None, redoc_url=None, lifespan=lifespan)
    app.add_middleware(Guard, token=token)

    @app.exception_handler(RequestValidationError)
    def refuse(_: Request, error: RequestValidationError) -> Response:
        """Without the input itself, which may be no JSON or no text."""
        causes = [{key: fault[key] for key in ("type", "loc", "msg")} for fault in error.errors()]
        return Response(json.dumps({"detail": causes}), 422, media_type="application/json")

    def find(job_id: str) -> Record:
        if (record := dispatcher.queue.get(job_id)) is None:
            raise HTTPException(404, "no such job")
        return record

    def files_of(record: Annotated[Record, Depends(find)]) -> dict[str, Path]:
        folder = dispatcher.folder_of(record)
        return {
            path.name: path
            for path in [*(folder / RESULTS / name for name in RESULT_NAMES), folder / LOG]
            if path.is_file()
        }

    @app.post("/jobs", status_code=201)
    def submit(submission: Submission) -> Record:
        """Check a job and queue it. 422: what is wrong with it. 403: outside the roots. 429: the queue is full."""
        try:
            options = submission.model_dump(exclude={"job", "follow"}, exclude_none=True)
            record = dispatcher.submit(submission.job, submission.follow, options)
        except InputError as error:
            raise HTTPException(403 if isinstance(error, OutsideRoots) else 422, str(error)) from None
        except (OSError, ValueError) as error:  # a name that the file system cannot take
            raise HTTPException(422, f"{submission.job[:200]!r}: {getattr(error, 'strerror', error)}") from None
        if record is None:
            raise HTTPException(429, f"{MAX_WAITING} jobs are already waiting")
        return record

    @app.get("/jobs")
    def list_jobs(
        limit: Annotated[int, Query(ge=1, le=1000)] = 100, offset: Annotated[int, Query(ge=0, le=2**31)] = 0
    ) -> list[Record]:
        """The newest first."""
        return list(map(dispatcher.with_progress, dispatcher.queue.newest(limit, offset)))

    @app.get("/jobs/{job_id}")
    def show(record: Annotated[Record, Depends(find)]) -> Record:
        return dispatcher.with_progress(record)

    @app.post("/jobs/{job_id}/cancel")
    def cancel(record: Annotated[Record, Depends(find)]) -> Record:
        if (cancelled := dispatcher.queue.finish(record.id, "cancelled")) is None:
            raise HTTPException(409, "the job has already ended")
        return cancelled

    @app.delete("/jobs/{job_id}", status_code=204)
    def delete(record: Annotated[Record, Depends(find)]) -> None:
        """Remove a job that has ended, with its results."""
        if not dispatcher.delete(record):
            raise HTTPException(409, "the job has not ended; cancel it first")

    @app.get("/jobs/{job_id}/events", response_class=StreamingResponse)
    def watch(record: Annotated[Record, Depends(find)]) -> StreamingResponse:
        """Server-sent events `status`, `stations`, `phase` and `group`, from the job's beginning until its end."""
        return StreamingResponse(job_events(dispatcher, record.id), media_type="text/event-stream")

    @app.get("/jobs/{job_id}/files")
    def list_files(paths: Annotated[dict[str, Path], Depends(files_of)]) -> list[str]:
        return list(paths)

    @app.get("/jobs/{job_id}/files/{name}", response_class=FileResponse)
    def fetch(paths: Annotated[dict[str, Path], Depends(files_of)], name: str) -> Response:
        if name not in paths:
            raise HTTPException(404, "the job has no such file")
        if name == LOG or (name.startswith("live_") and name.endswith(".csv")):  # these may grow while they are sent
            return Response(paths[name].read_bytes(), media_type="text/plain" if name == LOG else "text/csv")
        return FileResponse(paths[name])

    @app.get("/health")
    def health() -> dict[str, str]:
        if not dispatcher.healthy:
            raise HTTPException(503, "the dispatcher has stopped")
        return {"status": "ok"}

    @app.get("/metrics", response_class=Response)
    def metrics() -> Response:
        """For Prometheus."""
        return Response(_metrics(dispatcher), media_type=CONTENT_TYPE_LATEST)

    @app.post("/session", status_code=204)
    def session(response: Response) -> None:
        """Trade the bearer token for a cookie, since a browser's links and event streams cannot carry a header."""
        if token:
            response.set_cookie(COOKIE, session_cookie(token), httponly=True, samesite="strict")

    @app.get("/", include_in_schema=False)
    def page() -> HTMLResponse:
        return HTMLResponse(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))

    @app.get("/page.js", include_in_schema=False)
    def script() -> Response:
        return Response(files(__package__).joinpath("page.js").read_bytes(), media_type="text/javascript")

    return app
