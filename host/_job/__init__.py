"""The job: its schema, and how a job file and a schedule become a pass with its delay models."""

from .built_in import open_built_in
from .job_file import JobFile, load_job, validate
from .models import GivenDelays, given_delays, scan_models
from .schema import Job, Stay
from .tables import Channel, Scan, Source, Station
from .to_pass import pass_schedule

__all__ = [
    "Channel",
    "GivenDelays",
    "Job",
    "JobFile",
    "Scan",
    "Source",
    "Station",
    "Stay",
    "given_delays",
    "load_job",
    "open_built_in",
    "pass_schedule",
    "scan_models",
    "validate",
]
