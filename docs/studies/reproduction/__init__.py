"""One module a study. Its `tables()` returns the tables of its page by name, and its `figures()` draws the plots."""

from . import channels, cutoff, erlang_loss, tdma, tdx10

STUDIES = {"tdma": tdma, "channels": channels, "cutoff": cutoff, "erlang_loss": erlang_loss, "tdx10": tdx10}
