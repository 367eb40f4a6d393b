"""What `--out` writes for other tools. It may import `client`, `files` and `hosting`."""
