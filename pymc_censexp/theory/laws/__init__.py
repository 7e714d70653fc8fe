"""The exponential's exact laws, for ``loc = 0`` and ``scale = 1``."""
