"""What a life test recorded, in the one form that every other layer reads."""
