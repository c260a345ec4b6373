"""From text to verdict."""
