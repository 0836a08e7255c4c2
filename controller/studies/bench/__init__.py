"""The `bench` command's measurements and targets."""
