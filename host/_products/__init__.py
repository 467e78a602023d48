"""What a solution is published as: tables, the TDM, the summary and the report."""

from .phase_cal import phase_cal_lines
from .publish import write_products
from .quasar_figures import station_spectra
from .read_back import TEXT_COLUMNS, read_result_table
from .rows import (
    Block,
    Rows,
    doppler_lines,
)
from .summary import SUMMARY_VERSION
from .summary_tables import cycles_table, result_table, scan_table, station_table
from .symptoms import Symptom, symptoms
from .verdict import Verdict, headline

__all__ = [
    "SUMMARY_VERSION",
    "TEXT_COLUMNS",
    "Block",
    "Rows",
    "Symptom",
    "Verdict",
    "cycles_table",
    "doppler_lines",
    "headline",
    "phase_cal_lines",
    "read_result_table",
    "result_table",
    "scan_table",
    "station_spectra",
    "station_table",
    "symptoms",
    "write_products",
]
