from conversions import *  # noqa: F403
