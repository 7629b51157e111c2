"""Regions that polynomial inequalities bound, and points in them."""
