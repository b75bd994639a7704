"""What was seen? Bounds, entry, truncation, origins and episodes."""
