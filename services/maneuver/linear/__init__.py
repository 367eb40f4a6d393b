"""One module's linear model: what a burn does to its final orbit and to its path. It may import `problem`."""
