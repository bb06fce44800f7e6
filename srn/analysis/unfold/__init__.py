"""A net's expressions as plain terms, with its families written out."""
