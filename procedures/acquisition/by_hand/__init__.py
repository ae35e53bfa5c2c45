"""Making the work at a bench with an operator short: fewer prompts, and a count of those that are left."""
