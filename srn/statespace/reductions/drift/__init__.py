"""Seeks evidence that the markings which truncation never sees lead back to those that it keeps.

The evidence is a drift condition (Foster, 1953; Meyn and Tweedie, 1993): a function V of the marking, never negative,
that falls at a mean rate of at least 1 in every marking outside a finite *core*. The mean time from any marking to the
core is then at most V there. `evidence` says what a search returns, and `search` tries each way to find one.
"""
