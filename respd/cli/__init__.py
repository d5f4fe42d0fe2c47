"""The `respd` command."""
