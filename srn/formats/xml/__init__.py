"""What the readers of other tools' XML share.

A reader walks a `document`, turns its formulas into syntax with a translator from `expressions`, attaches arcs to
transitions in a `wiring`, and gathers the statements and warnings in a `draft`.
"""
