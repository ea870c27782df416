"""Work spread over Dask workers: analyses in parts, and a live book in shards."""
