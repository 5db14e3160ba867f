"""The parts that do no network I/O. Each is a link to the folder of that name at the top of the repository."""
