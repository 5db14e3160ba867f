"""Settings, scenario files and stored formats."""
