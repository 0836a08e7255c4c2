"""A real PLC as a backend: the handshake, and the handover that rests on it."""
