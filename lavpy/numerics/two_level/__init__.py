"""Two levels as two blocks of the engine, coupled through each cluster's effects; see docs/derivatives.md."""

from lavpy.numerics.two_level import penalty as penalty  # registers its terms
