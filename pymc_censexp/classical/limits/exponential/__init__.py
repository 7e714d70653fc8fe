"""The exponential's limits for one test, with a file for each method."""
