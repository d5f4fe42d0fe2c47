"""SQLite: the record of everything, and the outbox for MQTT."""
