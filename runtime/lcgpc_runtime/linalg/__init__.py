"""Linear algebra, with no word of processes."""
