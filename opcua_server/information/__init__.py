"""The information model: object types, enumerations, units, and the nodes of a plant."""
