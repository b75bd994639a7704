"""Limits and tests of the parameters: Wald, likelihood ratios and the bootstrap."""
