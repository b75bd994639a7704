"""How well a fit describes a table: scores, residuals and Turnbull's estimate."""
