"""Burns that keep a coast clear of the keep-out: the shield and the departure. It may import `model`."""
