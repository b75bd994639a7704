"""How likely are the data? The rows, their derivatives and the chain rule."""
