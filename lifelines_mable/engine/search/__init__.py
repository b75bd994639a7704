"""Which baseline? The pilots, the family and the degree."""
