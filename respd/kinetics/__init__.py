"""Kinetic models and tracer models, and what data can say of their parameters."""
