"""Checks of the law and of the recorded times."""
