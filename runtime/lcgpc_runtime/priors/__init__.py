"""The prior of a module: its settings, kernel, mean and finite part."""
