"""Stages, the way from one to the next, and injections."""
