"""The filter as a request and a reply carry it."""
