"""Ask a live endpoint for text, and look for the mark in it."""
