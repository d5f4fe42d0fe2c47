"""The parts of running a program that need no clock."""
