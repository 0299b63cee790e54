"""From what all the files hold to one list of events, sensors and their pairs."""
