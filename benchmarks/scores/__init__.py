"""Accuracy scores, one module per principle."""
