"""Reading users' files: bytes to a `Table` of named columns, and a table to a `Trace`."""
