"""Bundled case files and property data."""
