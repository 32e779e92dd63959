"""Takes a file through a job: open, survey, plan, read, solve, write, and rename into place."""
