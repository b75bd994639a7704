"""From tables as users hold them to valid arrays. All validation of data happens here."""
