"""Several controllers or settings on one duct, and how a run is scored."""
