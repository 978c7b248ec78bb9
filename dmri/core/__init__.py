"""What every other folder builds on: array conventions, errors, notes, options, threads, limits and the cache."""
