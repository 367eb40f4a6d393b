"""ZeroMQ: the service shell, the client, telemetry and keys."""
