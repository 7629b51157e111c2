"""The finite part of a prior: one file for each kind of basis."""
