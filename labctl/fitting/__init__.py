"""Fitting soil laws to readings, during a run or after it.

A controller loads a model to check its settings. So modules here write `import scipy`, which leaves
SciPy's 40 MB unloaded until something is fitted.
"""
