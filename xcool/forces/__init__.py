"""The electron plasma and the force models: arrays in, arrays out."""
