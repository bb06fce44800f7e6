"""The checkers behind `--certify`. They import no solver, and their bounds hold whatever hints they are given."""
