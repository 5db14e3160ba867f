"""`twinref demo`: a sender, a relay and a receiver as child processes, the page, and a view in the terminal."""
