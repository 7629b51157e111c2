"""Which outputs were observed at which points, and their values."""
