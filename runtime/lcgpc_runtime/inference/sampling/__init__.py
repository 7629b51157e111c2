"""The posterior of the settings that `fit` estimates."""
