"""What every folder needs and none owns: argument checks, memory, threads, optional extras."""
