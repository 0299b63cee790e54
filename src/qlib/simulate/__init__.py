"""Synthetic data folders. Shares no formula with the estimators, so that it can test them."""
