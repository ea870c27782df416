"""Settings and configuration files: read, checked and explained in one place."""
