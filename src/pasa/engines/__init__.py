"""Adapters that put a marker into an inference engine."""

# It stands here because SGLang's plug-in must read it before prometheus_client may be imported.
PROFILE_VARIABLE = "PASA_PROFILE"
