"""The state-space solver, for one coordinate."""
