"""Limits for one test under a family with a shape."""
