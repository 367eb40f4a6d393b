"""ZeroMQ: the service shell, the client, telemetry and keys.

The *shell* is the loop that every service runs in. An *instance* is one running process of a service. A *search* is a
request that improves its answer until its `Budget` ends, and *offers* each better answer to that budget. Any other
request for work is a *short request*, which may *overtake* a search: the search is paused while it runs.
"""
