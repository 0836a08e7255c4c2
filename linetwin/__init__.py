"""The application: command line and presentation."""
