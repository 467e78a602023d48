"""From correlation.h5 to tables, summary and report."""
