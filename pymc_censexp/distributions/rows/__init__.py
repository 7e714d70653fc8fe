"""Observed variables for any rows: records, regressions, many tests and other laws."""
