"""The bundled systems."""

from lcgpc.examples.catalogue import names, text, title

__all__ = ["names", "text", "title"]
