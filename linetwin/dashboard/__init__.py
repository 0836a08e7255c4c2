"""The live page, `/metrics` and `/healthz`, served beside the OPC UA server."""
