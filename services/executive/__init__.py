"""Closes the loop: watches the cluster, and asks the other services for what it needs."""
