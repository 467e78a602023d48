"""From recordings to correlation.h5: a scan is cut into slices, each of which can be computed anywhere."""

from .clock_search import SEARCHED_SECONDS, search_clock_s
from .cluster import cluster_pool
from .coverage import leap_remark, leap_seconds
from .looks import with_track
from .orchestrator import Pool, Worker, local_pool, orchestrate, usable_cores
from .plan import ScanPlan, Slice, slices_of
from .setup import Setup, arrange, check_distinct, job_digest, prepare

__all__ = [
    "SEARCHED_SECONDS",
    "Pool",
    "ScanPlan",
    "Setup",
    "Slice",
    "Worker",
    "arrange",
    "check_distinct",
    "cluster_pool",
    "job_digest",
    "leap_remark",
    "leap_seconds",
    "local_pool",
    "orchestrate",
    "prepare",
    "search_clock_s",
    "slices_of",
    "usable_cores",
    "with_track",
]
