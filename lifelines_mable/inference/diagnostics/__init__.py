"""How well does a fit describe a table? Checks, scores, residuals and imputed times."""
