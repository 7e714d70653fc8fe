"""Units that can fail in several ways."""
