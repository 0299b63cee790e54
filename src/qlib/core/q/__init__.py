"""From rows of measurements to Q, with its interval, its cautions and its power law."""
