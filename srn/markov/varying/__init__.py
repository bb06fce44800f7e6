"""Chains whose rates change with time.

`chain` holds one, `collocation` and `explicit` take one step of its forward equation, and `trajectory` chooses the
steps and adds up their errors. `measures` weighs the result by rewards, and `lifetime` gives the law of a time.
"""
