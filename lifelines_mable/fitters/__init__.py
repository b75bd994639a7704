"""The classes that lifelines users see, and what they share."""
