"""From the text of a system file to a `System`. The text is parsed, never evaluated."""
