"""Statistics that know nothing of CIR: a sample's moments, 95% intervals and fitted slopes."""
