"""Answers queries on the markings that matter, with an error that covers the rest.

`solver` grows the kept set until the tolerance is met. `windows` says for how long a query watches the net, `losses`
measures what is cut in that time, `returning` bounds the time that the net takes to come back, and `judge` turns these
into the error of the answer, by the formulas of `errors`.
"""
