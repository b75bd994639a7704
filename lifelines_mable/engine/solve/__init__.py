"""Where is the maximum? Newton's method, EM and the bounded support."""
