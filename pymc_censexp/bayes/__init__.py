"""Posteriors of one life test: exact or by NUTS, and set beside the classical answers."""
