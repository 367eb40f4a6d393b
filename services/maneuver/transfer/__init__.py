"""One module's cheapest burns to its target, in a linear model. It may import `linear` and `problem`."""
