"""Closes the loop: monitors the cluster, and calls the other services for estimates and plans."""
