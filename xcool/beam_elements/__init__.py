"""The xtrack elements, their settings and their C headers."""
