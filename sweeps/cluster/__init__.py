"""Where tasks run: this machine, an existing scheduler, or a batch queue."""
