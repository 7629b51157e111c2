"""Text tables, and the headers that instruments put above them."""
