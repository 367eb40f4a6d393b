"""The Earth's gravity field: its harmonic series, and a grid that stands in for a long series near the Earth."""
