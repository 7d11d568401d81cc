"""Until every caller has moved."""

from harness.executors.ray_session import prestart_ray as prestart_ray
