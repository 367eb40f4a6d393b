"""Truth for software-in-the-loop runs. It holds nothing yet; the import contract keeps its place."""
