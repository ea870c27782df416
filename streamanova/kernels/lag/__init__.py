"""A late leg: finding the lag, and delaying the others so that the bars see all in step."""
