"""From the covariance to C, and to the files of a module."""
