"""What the command does as a process: its output streams, its error messages, its progress bar, and Ctrl-C."""
