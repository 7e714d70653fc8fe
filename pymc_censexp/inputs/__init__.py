"""The input layer: whatever a user passes becomes a checked copy here, or a clear error."""
