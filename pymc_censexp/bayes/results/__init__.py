"""Writing a posterior in ArviZ's groups, and reading one back."""
