"""MQTT 3.1.1: the link of a node to its broker, and the client of an operator."""
