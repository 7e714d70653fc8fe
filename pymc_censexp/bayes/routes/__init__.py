"""The three ways to draw from the posterior of one test."""
