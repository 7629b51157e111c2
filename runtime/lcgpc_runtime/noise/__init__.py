"""How readings differ from the field."""
