import os

from hypothesis import HealthCheck, settings
from steady import stop_the_clocks

from ctvcli.core.failures import NO_SAFETY_NET

stop_the_clocks()
os.environ[NO_SAFETY_NET] = "1"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
