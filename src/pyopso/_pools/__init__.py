"""Workers that evaluate points: processes, threads and executors."""
