"""The quadratic barrier. The manual's theory page proves it."""
