"""One call from data to a report that can be printed or mailed."""
