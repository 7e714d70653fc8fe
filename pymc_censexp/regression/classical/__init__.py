"""Classical fits and tests of a regression."""
