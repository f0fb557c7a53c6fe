"""Reads a config, as a person typed it, into a checked `Study`. Start at `reader.read_study`."""
