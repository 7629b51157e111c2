"""Ways to cover the solutions that B alone does not."""
