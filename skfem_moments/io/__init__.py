"""Mesh files in; result files and pictures out."""
