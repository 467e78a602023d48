"""From recordings to correlation.h5: a scan is cut into slices, each of which can be computed anywhere."""

from .clock_search import clock_advice
from .cluster import cluster_pool
from .journal import Journal
from .orchestrator import Pool, Worker, local_pool, orchestrate, usable_cores
from .plan import Slice, slices_of
from .setup import Setup, arrange, check_distinct, job_digest, prepare
from .tracker import Tracker

__all__ = [
    "Journal",
    "Pool",
    "Setup",
    "Slice",
    "Tracker",
    "Worker",
    "arrange",
    "check_distinct",
    "clock_advice",
    "cluster_pool",
    "job_digest",
    "local_pool",
    "orchestrate",
    "prepare",
    "slices_of",
    "usable_cores",
]
