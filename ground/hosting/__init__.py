"""Starting, supervising and finding service processes. It imports nothing else of `ground`."""
