"""Messages on their way out over ZeroMQ, and the client that reads them."""
