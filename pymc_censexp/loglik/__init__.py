"""The log-likelihood of rows, in NumPy and in PyTensor, and integration over it."""
