"""What people look at. Views know only messages."""
