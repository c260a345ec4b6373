"""The layered scheme: one race of keyed clocks, with a meaning layer and a wording layer."""
