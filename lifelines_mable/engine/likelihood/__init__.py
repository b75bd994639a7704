"""How likely are the data? Terms, the sums that combine them, and their derivatives."""
