"""One regression, one jackknife and one search on a grid."""
