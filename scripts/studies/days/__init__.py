"""A seeded population of ordinary days: random modelled ducts, in each of which things happen."""
