"""The evaluation harness behind `pasa bench`. Nothing here is public API, bar the plug-in hooks."""
