"""Maps of Q, given only where they predict paths that they have not seen.

    ln A = event + station - η ln R - ∫ π f / (Q β) ds

`problems` sets that up on a `grid` for amplitudes or for codas, `solver` solves it, and `folds`
tests it on clusters of events that were left out. `estimator` puts these together.
"""
