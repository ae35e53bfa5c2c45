"""What the commands show in a terminal: summaries, progress and prompts.

No module here is a command.
"""
