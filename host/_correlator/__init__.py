"""From recordings to correlation.h5: a scan is cut into slices, each of which can be computed anywhere."""

from .cluster import cluster_pool
from .coverage import leap_remark, leap_seconds
from .lines_seen import lines_seen_hz
from .looks import follow
from .orchestrator import orchestrate
from .phase_cal import unlisted_combs_hz
from .plan import ScanPlan
from .searches import SEARCH_LIMIT_S, SEARCHED_SECONDS, OutOfTime, Search
from .setup import Setup, arrange, check_distinct, job_digest, prepare
from .slices import Slice, whole
from .timing import scan_samples_per_s, slow_transforms
from .workers import Pool, Worker, local_pool

__all__ = [
    "SEARCHED_SECONDS",
    "SEARCH_LIMIT_S",
    "OutOfTime",
    "Pool",
    "ScanPlan",
    "Search",
    "Setup",
    "Slice",
    "Worker",
    "arrange",
    "check_distinct",
    "cluster_pool",
    "follow",
    "job_digest",
    "leap_remark",
    "leap_seconds",
    "lines_seen_hz",
    "local_pool",
    "orchestrate",
    "prepare",
    "scan_samples_per_s",
    "slow_transforms",
    "unlisted_combs_hz",
    "whole",
]
