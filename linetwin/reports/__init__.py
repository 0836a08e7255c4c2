"""Self-contained HTML pages: a general shell (`page`, `figures`), and each command's content."""
