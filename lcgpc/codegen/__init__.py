"""From the covariance to C and to Python, and to the files of a module."""
