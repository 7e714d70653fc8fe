"""Point estimators for one test."""
