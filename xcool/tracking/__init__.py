"""`simulate`: choosing the step, running the passes, records and checkpoints."""
