"""What stands behind the address space: the interface, and the plants that fill it."""
