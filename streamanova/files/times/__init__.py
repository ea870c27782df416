"""From written times to nanoseconds in UTC."""
