"""What does a fit say, and how sure are we? One `Result`, and plain functions of it."""
