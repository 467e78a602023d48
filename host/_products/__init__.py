"""What a solution is published as: tables, the TDM, the summary and the report."""

from .publish import write_products
from .rows import GROUP_COLUMNS, PHASE_COLUMNS, Block, Rows
from .summary_tables import result_table, scan_table

__all__ = ["GROUP_COLUMNS", "PHASE_COLUMNS", "Block", "Rows", "result_table", "scan_table", "write_products"]
