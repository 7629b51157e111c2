"""Pictures of a model."""

from lcgpc.plots.pictures import SUFFIXES, choose_view, draw

__all__ = ["SUFFIXES", "choose_view", "draw"]
