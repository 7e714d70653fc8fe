"""The engine for the families with a shape, which works on the logarithms of lifetimes."""
