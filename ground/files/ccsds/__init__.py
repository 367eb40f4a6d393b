"""CCSDS messages: a module for each, over `keywords` and `writing`. It may import the rest of `files`."""
