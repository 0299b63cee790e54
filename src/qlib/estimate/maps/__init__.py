"""Maps of Q, which are given only where they predict paths that they have not seen."""
