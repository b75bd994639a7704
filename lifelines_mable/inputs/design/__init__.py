"""What are the covariates? Formulas, blocks of coefficients, scaling and strata."""
