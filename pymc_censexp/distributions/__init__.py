"""The PyMC plug-in: one distribution a file, with `Threshold` and `likelihood`."""
