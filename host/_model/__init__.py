"""The a priori delays: whichever source they come from, each scan gets a `ScanModel`."""

from ...pipeline._data import ScanModel
from .._errors import InputError
from .._job import JobFile
from .table import read_delay_table


def scan_models(job_file: JobFile) -> list[ScanModel]:
    job = job_file.job
    if job.model.table is None:
        raise InputError(f"{job_file.path}: [model] needs a table")
    table = read_delay_table(job_file.locate(job.model.table))
    return [table.model_of(job, index) for index in range(len(job.scans))]
