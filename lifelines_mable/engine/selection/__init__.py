"""Which baseline? Parametric fits, smoothing, information criteria and starting values."""
