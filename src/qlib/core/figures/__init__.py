"""The look of all figures, and those that serve several methods."""
