"""Every Q method on the same data.

`estimator` puts them behind one set of options, `choices` refits each under other assumptions, and
`predicted` finds what each should measure in a fitted medium.
"""
