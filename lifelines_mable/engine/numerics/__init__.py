"""What knows no model: special functions, arrays, quadrature and automatic derivatives."""
