"""What was asked for? The arguments of a fit, and which of them combine."""
