"""Replies and files as words, rows and reports for people. It may import `files`."""
