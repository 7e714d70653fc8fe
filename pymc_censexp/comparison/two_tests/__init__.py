"""The contrast of two tests, or of two posteriors."""
