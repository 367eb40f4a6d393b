"""One module's linear model: what a burn does to its final orbit and to its path. It may import `problem`.

- A burn's *effect* is the change that it makes to the six orbit elements at the end of the window, scaled to m/s.
- *Inputs* map a burn's Δv to its effect, and *responses* map an effect to the module's displacement at a later time.
"""
