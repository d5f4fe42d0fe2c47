"""Buses and instrument drivers. They follow protocols and manuals, and have not met hardware."""
