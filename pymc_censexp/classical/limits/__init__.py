"""Confidence limits: the interface that every method provides, and the choice among them."""
