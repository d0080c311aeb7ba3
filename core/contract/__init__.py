"""What every model takes and gives: settings, a scenario, a forecast."""
