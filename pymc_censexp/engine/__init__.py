"""The log-likelihood of rows under any family, its maximum, its profile and its integral."""
