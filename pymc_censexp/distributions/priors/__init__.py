"""Priors that tell the sampler where to start and how to move."""
