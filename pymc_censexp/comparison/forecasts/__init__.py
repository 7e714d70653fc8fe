"""Forecasts of failures: what is asked, the draws behind the limits, and the check of the law."""
