"""The one path from what guidance wants to commanded burns: ask, relax, adopt. It does not import guidance."""
