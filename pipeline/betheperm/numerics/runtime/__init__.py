"""What every kernel runs on: the compiler, vector lanes, threads and costs."""
