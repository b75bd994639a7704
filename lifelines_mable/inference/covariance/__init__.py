"""How do the estimates vary? The information, the sandwich, and pooling over candidates."""
