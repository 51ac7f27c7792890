"""A jump system with limits on it: the question that every bound answers. It knows no wiring."""
