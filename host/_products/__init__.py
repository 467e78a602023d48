"""What a solution is published as: tables, the TDM, the summary and the report."""

from .publish import write_products
from .read_back import TEXT_COLUMNS, read_result_table
from .rows import GROUP_COLUMNS, PHASE_COLUMNS, Block, Rows
from .summary import SUMMARY_VERSION
from .summary_tables import result_table, scan_table

__all__ = [
    "GROUP_COLUMNS",
    "PHASE_COLUMNS",
    "SUMMARY_VERSION",
    "TEXT_COLUMNS",
    "Block",
    "Rows",
    "read_result_table",
    "result_table",
    "scan_table",
    "write_products",
]
