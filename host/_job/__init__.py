"""The job: its schema, and how a job file and a schedule become a pass with its delay models."""

from .built_in import open_built_in
from .edits import SOLVING_KEYS, changed_keys, same_scans, same_stations
from .exclusions import Exclusion, exclusions, is_excluded, stations_left
from .job_file import JobFile, load_job, validate
from .models import GivenDelays, given_delays, models_and_warnings, scan_models, table_warnings
from .schema import Job, Stay
from .tables import Channel, Scan, Source, Station
from .to_pass import pass_schedule

__all__ = [
    "SOLVING_KEYS",
    "Channel",
    "Exclusion",
    "GivenDelays",
    "Job",
    "JobFile",
    "Scan",
    "Source",
    "Station",
    "Stay",
    "changed_keys",
    "exclusions",
    "given_delays",
    "is_excluded",
    "load_job",
    "models_and_warnings",
    "open_built_in",
    "pass_schedule",
    "same_scans",
    "same_stations",
    "scan_models",
    "stations_left",
    "table_warnings",
    "validate",
]
