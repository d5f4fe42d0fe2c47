"""Seeded families of traces with known answers, one module per principle."""
