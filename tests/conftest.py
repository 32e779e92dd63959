from hypothesis import HealthCheck, settings
from steady import stop_the_clocks

stop_the_clocks()

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
