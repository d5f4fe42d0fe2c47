"""Gas measured by the pressure that it builds in a sealed bottle."""
