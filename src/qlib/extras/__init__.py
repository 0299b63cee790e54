"""What goes beyond the four studies, which run without it."""
