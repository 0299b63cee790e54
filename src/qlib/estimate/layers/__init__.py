"""A crust in layers, and the choice between it and simpler media."""
