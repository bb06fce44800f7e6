"""Chains whose rates change with time.

`chain` holds one, `collocation` and `explicit` take one step of its forward equation, `trajectory` chooses the steps and
adds up their errors, and `measures` weighs the result by rewards, up to a time or for ever.
"""
