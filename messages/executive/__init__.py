"""The executive's mission, orders and step. It may import every other service's messages."""
