"""From generated C to calls into it."""
