"""Reports: each is one HTML page that needs no network. It may import the summaries and `files`."""
