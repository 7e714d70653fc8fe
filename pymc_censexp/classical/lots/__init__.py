"""One labelled table for many tests."""
