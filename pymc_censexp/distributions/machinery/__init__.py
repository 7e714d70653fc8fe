"""What the six distributions share."""
