"""Limits that hold when the law is not known."""
