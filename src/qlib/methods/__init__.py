"""A folder for each method of the four studies, with its recipe, estimator and figures."""
