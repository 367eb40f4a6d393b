"""Training and evaluating policies: their folders, tables and reports."""
