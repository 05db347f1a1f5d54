"""What a config asks for: the work it adds to a store, its tasks and its cost."""
