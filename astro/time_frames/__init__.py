"""Time scales, Earth orientation, reference frames and ground stations. It imports no other folder of `astro`."""
