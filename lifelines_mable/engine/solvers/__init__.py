"""Where is the maximum? Newton's method, EM, the bounded support and strata."""
