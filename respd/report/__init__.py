"""Figures, and the self-contained HTML files that hold them."""
