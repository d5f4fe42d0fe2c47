"""The asyncio shell: polling, switching, estimating and commands."""
