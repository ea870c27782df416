from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

# A script for the Python that has cryptofeed, which ours need not.
collect_ignore = ["feeds/cryptofeed_publisher.py"]
