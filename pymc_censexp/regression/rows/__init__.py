"""A regression's checked rows, and their sufficient statistics."""
