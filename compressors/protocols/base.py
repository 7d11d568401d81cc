"""Until every caller has moved to `compressors.methods`."""

from compressors.methods.base import *  # noqa: F403
