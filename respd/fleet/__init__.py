"""Gathers the records of many nodes in PostgreSQL."""
