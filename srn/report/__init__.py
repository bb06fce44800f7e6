"""Shows a model: as a drawing (`drawing.py`), as an HTML page (`page.py`) and in a notebook (`notebook.py`).

What the page shows beyond the result is computed in `data/`. The limits on what is shown are all empirical: they keep a
page readable and quick to make, and change no number on it.
"""
