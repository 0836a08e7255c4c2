"""From a supply's estimated state to the problem that every solver is given."""
