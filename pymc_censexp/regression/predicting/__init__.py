"""What a fit of a regression says about other units: lives, averages, schedules and contrasts."""
