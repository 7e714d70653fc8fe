"""What takes a posterior together with a test or a regression."""
