"""Users' files, read and written. A service is only ever sent their contents. It imports nothing else of `ground`."""
