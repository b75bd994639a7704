"""How is a column found and read? One reader each for numbers, dates and categories."""
