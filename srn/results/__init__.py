"""What the user gets back, with its tables and plots.

`values` holds the parts of a result. `tables`, `plots`, `blocks` and `notebook` show such parts, and know nothing of
the wholes. Those are in `records`, `derivatives` and `findings`, and each hands over its parts to be shown.
"""
