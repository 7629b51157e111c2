"""`fit` for a prior with a finite part: its frame, and the search where B is zero."""
