"""Gas measured by its volume at about the air's pressure."""
