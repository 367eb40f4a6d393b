"""Tables of states and ranges, as spreadsheets and other tools save them. It may import the rest of `files`."""
