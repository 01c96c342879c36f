"""Pairs that share an unmeasured cause, and the edges that hold even so.

The model is a structural equation model in which the errors of a few pairs are correlated. `equations` holds its
regressions, `pairs` finds the correlated errors, `chance` weighs them against coincidence, and `instruments` tests each
edge by an instrumental variable.
"""
