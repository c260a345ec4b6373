"""The mathematics: pure functions on arrays, with no I/O and no torch."""
