"""The OPC UA server in front of a simulated or a real plant."""
