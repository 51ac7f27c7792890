"""The quadratic cost of a linear loop, exactly, from its second moments."""
