"""How much testing a question needs."""
