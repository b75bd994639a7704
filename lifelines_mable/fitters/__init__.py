"""What does a user call? Signatures, docstrings and labels, and no numerics."""
