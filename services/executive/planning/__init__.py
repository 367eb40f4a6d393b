"""The one path from guidance's triggers to commanded burns: request, relax, adopt. It does not import guidance."""
