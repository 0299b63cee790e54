"""Regression, resampling and searches that all estimators share. They know no seismology."""
