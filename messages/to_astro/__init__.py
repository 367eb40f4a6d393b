"""Messages as the objects of `astro`, for the services, truth and the console alike.

It loads the numerics, so it may import any message and no message imports it.
"""
