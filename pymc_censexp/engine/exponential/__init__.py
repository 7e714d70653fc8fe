"""The exponential's shortcuts and its unknown threshold, each tested against the engine."""
