"""The live page, its API, and the routes for monitoring."""
