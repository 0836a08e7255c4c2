"""The controller as an OPC UA client: the async shell around the core."""
