"""What the controller believes of the plant, from measurements alone."""
