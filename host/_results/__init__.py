"""From correlation.h5 to tables, summary and report."""

from .baseline_scan import BaselineScan, calibrate_modes
from .report import render_report
from .schedule import calibrator_scans
from .solution import Solution, solve_store
from .summary import result_table, scan_table, summarise
from .tables import GROUP_COLUMNS, PHASE_COLUMNS, Block, Rows, write_tables
from .tdm import render_tdm

__all__ = [
    "GROUP_COLUMNS",
    "PHASE_COLUMNS",
    "BaselineScan",
    "Block",
    "Rows",
    "Solution",
    "calibrate_modes",
    "calibrator_scans",
    "render_report",
    "render_tdm",
    "result_table",
    "scan_table",
    "solve_store",
    "summarise",
    "write_tables",
]
