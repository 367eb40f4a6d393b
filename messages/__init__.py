"""Every request, reply and telemetry model, and the wire codec. Importing it loads no numerics."""
