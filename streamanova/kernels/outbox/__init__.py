"""What kernels tell Python: events, and the figures that go with them."""
