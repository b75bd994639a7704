"""What does it look like? Plots in the style of lifelines. Nothing here knows a fitter."""
