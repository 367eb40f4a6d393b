"""The services. Each is a contract from `messages` with a plain function bound to each kind of request."""
