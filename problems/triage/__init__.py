"""Mass-casualty triage."""
