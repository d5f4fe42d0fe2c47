"""Optional top-level tables of the config: one module each, of that name, with a `SECTION`."""
