"""The reader of historian exports, logger files and traces. Start at `read.read_record`."""
