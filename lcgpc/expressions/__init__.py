"""The expression graph, and its adjoint."""
